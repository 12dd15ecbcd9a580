"""Test problems with known optima.

``F1`` to ``F16`` are constrained mixed-integer problems, and ``MIXED_INTEGER`` holds them all.
The lower-case names are functions that return a continuous `Problem`, and ``CONVEX`` holds the
nine from ``sphere`` to ``sharp_ridge`` that the polytree paper uses.
"""

from edaopt._stored._state import publish
from edaopt.problems._constrained import g01, g04, g08, g12
from edaopt.problems._continuous import (
    CONVEX,
    ackley,
    cigar,
    cigar_tablet,
    different_powers,
    ellipsoid,
    griewank,
    parabolic_ridge,
    rastrigin,
    rosenbrock,
    sharp_ridge,
    sphere,
    tablet,
    two_axes,
    weighted_sphere,
)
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
    "CONVEX",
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
    "ackley",
    "cigar",
    "cigar_tablet",
    "different_powers",
    "ellipsoid",
    "g01",
    "g04",
    "g08",
    "g12",
    "griewank",
    "parabolic_ridge",
    "rastrigin",
    "rosenbrock",
    "sharp_ridge",
    "sphere",
    "tablet",
    "two_axes",
    "weighted_sphere",
]
publish(__name__, map(globals().get, __all__))
