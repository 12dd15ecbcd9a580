"""Where a sampler's randomness comes from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna.study import Study
from optuna.trial import FrozenTrial

from edaopt._validation import check_integer


@dataclass
class Seed:
    """A number that, with a trial's number, decides the trial's random stream.

    If the user gave no seed, it is drawn anew for each study. ``study`` names the study that it
    was drawn for, so that a copy of a sampler goes on in a copy of its study as the original does.
    """

    number: int
    given: bool = True
    study: str | None = None

    @classmethod
    def of(cls, seed: int | None) -> Seed:
        if seed is None:
            return cls(_spread(None), given=False)
        return cls(_spread(check_integer("seed", seed, 0)))

    def redraw(self) -> None:
        if not self.given:
            self.number = _spread(None)

    def use_for(self, study: Study, trials: list[FrozenTrial], *, anew: bool = False) -> None:
        """Redraw for a study other than the last, which ``anew`` says that this one is."""
        name = f"{study.study_name} {trials[0].datetime_start if trials else None}"
        if not self.given and (anew or name != self.study):
            self.study = name
            self.redraw()

    def to_plain(self) -> dict[str, Any]:
        return {"stream": self.number, "seeded": self.given, "study": self.study}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Seed:
        # The first release did not store whether a seed was given.
        return cls(plain["stream"], plain.get("seeded", True), plain.get("study"))


def _spread(entropy: int | None) -> int:
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])
