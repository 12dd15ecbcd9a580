"""The (1, M) search of Semenov, "Convergence velocity of an evolutionary algorithm with
self-adaptation", equation 3.1, for any number of variables.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from edaopt._validation import check_number
from edaopt.algorithms._base import Population
from edaopt.algorithms.papers._restarting import RestartingAlgorithm, RestartOptions
from edaopt.space._space import Array

_LEAST_STEP = 1e-17


@dataclass(frozen=True, kw_only=True)
class SelfAdaptiveOptions(RestartOptions):
    """See `edaopt.samplers.SelfAdaptiveSampler`."""

    initial_step: float = 0.25
    step_spread: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("initial_step", self.initial_step, 0, 1, strict=True)
        self._check_amounts(step_spread=20)


class SelfAdaptiveSearch(RestartingAlgorithm):
    """One parent with a step. Each child mutates the step and moves by it; the best takes over."""

    options_type = SelfAdaptiveOptions

    def _start(self) -> None:
        options = self.options
        self._size = options.population_size or 5 + int(2 * math.log(self.space.dim))
        spread = 2 / math.sqrt(max(self.numeric.size, 1))
        self._spread = spread if options.step_spread is None else options.step_spread
        self.step = float(options.initial_step)
        self.parent: Population | None = None

    def ask_with_step_sizes(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        if self.parent is None:
            return super().ask_with_step_sizes(n, rng)
        points, steps = self._mutate(n, rng)
        return self._finish(points, rng), steps

    def _propose(self, n: int, rng: np.random.Generator) -> Array:
        return self._mutate(n, rng)[0]

    def _mutate(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        noise = rng.uniform(-1, 1, (n, self.numeric.size + 1))
        steps = self.step * np.exp(self._spread * noise[:, 0])
        points = self._origin.repeat(n, axis=0)
        points[:, self.numeric] += np.maximum(steps[:, None], self._least_steps) * noise[:, 1:]
        return points, steps

    def _update(self, offspring: Population) -> None:
        is_child = offspring.step_sizes[0] > 0 and not np.isnan(offspring.values[0])
        if self.parent is not None and not is_child:
            # A failure, or a point that is no child, has to beat the parent to replace it.
            offspring = offspring.join(self.parent).ranked()
        self.parent = offspring.take(slice(1))
        self._origin = self.parent.points
        # A uniform move of this size leaves a level as often as the Gaussian algorithms do.
        cells = self._least_deviations(self._origin[0, self.numeric]) / self._cell_share
        self._least_steps = cells / (2 * (1 - self._stray_rate))
        if self.parent.step_sizes[0] > 0:
            least = max(self._least_steps.min(initial=1.0), _LEAST_STEP)
            self.step = min(max(float(self.parent.step_sizes[0]), least), 1.0)
