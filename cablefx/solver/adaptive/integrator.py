"""One solution in time: its history as sums of exponentials, and the step that advances it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from cablefx.fem.functional import Functional
from cablefx.solver.adaptive.equation import Instant, IntegratedEquation
from cablefx.solver.adaptive.kernel import Kernel, StepWeights
from cablefx.solver.adaptive.stages import StageSolver
from cablefx.solver.adaptive.tableaus import Tableau
from cablefx.solver.known import Functionals
from cablefx.support.arrays import Array
from cablefx.support.lapack import add_product
from cablefx.support.state import Saved, Stored, Vectors

# The guess for a stage is the polynomial through so many known values, the nearest in time.
_GUESS_POINTS = 3
# Known values closer together than this share of the step would make that polynomial wild.
_LEAST_SPACING = 0.04


@dataclass(frozen=True, eq=False)
class Trial:
    """A step that has been solved, and is not yet accepted.

    Attributes:
        w, g: At each stage, as (stage, unknown) and (stage, order, unknown).
        charges: What each clamp has delivered since t = 0, as (stage, clamp).
        defect: The estimate of the step's error, as a load on a stage's matrix.
        last: The data at the step's end.
    """

    tableau: Tableau
    length: float
    weights: StepWeights
    w: Array
    g: Array
    charges: Array
    defect: Array
    last: Instant


class Integrator:
    """Starts from w = 0. Its `name` is that of its datasets in a checkpoint."""

    def __init__(
        self, name: str, equation: IntegratedEquation, kernel: Kernel, stages: StageSolver
    ) -> None:
        system = equation.system
        self._name = name
        self._kernel = kernel
        self._stages = stages
        nodes = [Functional(rows, np.ones(len(rows))) for rows in system.clamps.values()]
        self._at_clamps = Functionals(system.space.comm, nodes) if nodes else None
        self._rows = np.arange(system.space.owned)
        self.w = np.zeros(system.space.owned)
        self._g = np.zeros((len(equation.orders), system.space.owned))
        self._states = np.zeros((len(kernel.sums(0)[0]), system.space.owned))

    def _states_for(self, panels: int) -> Array:
        """The states at these panels' rates. Those that acted at once are in balance with g."""
        rates, coefficients, _ = self._kernel.sums(panels)
        if (held := len(self._states)) < len(rates):
            faster = (coefficients[held:] / rates[held:, None]) @ self._g
            self._states = np.vstack([self._states, faster])
        return self._states[: len(rates)]

    def trial(
        self,
        tableau: Tableau,
        length: float,
        instants: Iterable[Instant],
        hints: Sequence[tuple[float, Array]],
        accuracy: float,
    ) -> Trial:
        """Solve a step, or raise a `StepTooLongError`.

        Args:
            instants: The data at the stages from the first.
            hints: Values of w for the guesses, each with its time as a share of the step.
            accuracy: That of each stage's w, as a root mean square.
        """
        weights = self._kernel.weights(tableau, length)
        pasts = weights.of_states @ self._states_for(self._kernel.panels(tableau, length))
        nodes = tableau.nodes.tolist()
        w = np.empty((len(nodes), len(self.w)))
        g = np.empty((len(nodes), *self._g.shape))
        w[0], g[0] = self.w, self._g
        known = [(0.0, self.w), *hints]
        for stage, instant in enumerate(instants, 1):
            pasts[stage] += _weighted(weights.of_stages[stage, :stage], g[:stage])
            guess = _guess(known, nodes[stage])
            w[stage], g[stage] = self._stages.solve(
                weights.own, pasts[stage], instant, guess, self.w, accuracy
            )
            known.insert(0, (nodes[stage], w[stage]))
        charges = np.zeros((len(nodes), 0))
        if self._at_clamps:  # A clamp delivers what its node's equation lacks.
            charges = -self._at_clamps(pasts[:-1] + weights.own @ g)
        defect = pasts[-1] + _weighted(weights.of_stages[-1], g)
        return Trial(tableau, length, weights, w, g, charges, defect, instant)

    def accept(self, trial: Trial) -> None:
        """Advance the history over a step."""
        weights = trial.weights
        self._states = self._states[: len(weights.decay)]
        self._states *= weights.decay
        if len(self.w):
            add_product(self._states, weights.uptake, trial.g.reshape(-1, len(self.w)))
        self.w = trial.w[-1].copy()
        self._g = trial.g[-1].copy()

    def follow(self, other: "Integrator") -> None:
        """Take over another integrator's solution and history."""
        self.w, self._g, self._states = other.w, other._g, other._states.copy()

    @property
    def held(self) -> int:
        """How many vectors a checkpoint takes from here."""
        return 1 + len(self._g) + len(self._states)

    def save(self) -> Stored:
        """w, the latest g, and the states."""
        vectors = chain([self.w], self._g, self._states)
        return Stored(vectors={self._name: Vectors(self.held, vectors, self._rows)})

    def restore(self, saved: Saved) -> None:
        """Restore w, the latest g and the states from a checkpoint."""
        self.w, *others = saved.vectors(self._name, self._rows)
        self._g, self._states = np.split(np.array(others), [len(self._g)])


def _weighted(weights: Array, g: Array) -> Array:
    """Σ weights × g over the stages and the orders."""
    result: Array = weights.ravel() @ g.reshape(weights.size, g.shape[-1])
    return result


def _guess(known: Sequence[tuple[float, Array]], node: float) -> Array:
    """w at a `node`, from the known values that lie nearest to it."""
    chosen: list[tuple[float, Array]] = []
    for place, w in sorted(known, key=lambda point: abs(point[0] - node)):
        if len(chosen) < _GUESS_POINTS and all(abs(place - p) > _LEAST_SPACING for p, _ in chosen):
            chosen.append((place, w))
    total = np.zeros(len(chosen[0][1]))
    for place, w in chosen:
        total += math.prod((node - p) / (place - p) for p, _ in chosen if p != place) * w
    return total
