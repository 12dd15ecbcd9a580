"""Test problems with known optima.

``F1`` to ``F16`` are constrained mixed-integer problems, and ``MIXED_INTEGER`` holds them all.
"""

from edaopt.problems._mixed_integer import (
    F1,
    F2,
    F3,
    F4,
    F5,
    F6,
    F7,
    F8,
    F9,
    F10,
    F11,
    F12,
    F13,
    F14,
    F15,
    F16,
    MIXED_INTEGER,
)
from edaopt.problems._problem import Problem

__all__ = [
    "F1",
    "F2",
    "F3",
    "F4",
    "F5",
    "F6",
    "F7",
    "F8",
    "F9",
    "F10",
    "F11",
    "F12",
    "F13",
    "F14",
    "F15",
    "F16",
    "MIXED_INTEGER",
    "Problem",
]
