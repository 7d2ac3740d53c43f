"""The transform's growth of a Krylov space, with a pole for each band of frequencies.

The frequencies fall into *bands*, each with a real matrix B that resembles theirs. In each round,
every band adds B⁻¹ times its residuals.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cablefx.linalg.matrix import Matrix
from cablefx.linalg.solver import LinearSolver
from cablefx.reduction.projection import MASS, STIFFNESS
from cablefx.reduction.space import KrylovSpace
from cablefx.support.arrays import Array
from cablefx.support.parallel import summed
from cablefx.support.scaling import binary_unit, unit_of

# The ratio of the ends of a band, in |ω_M / ω_K|. Wider ones need more vectors, and narrower ones
# more factorisations.
_BAND_WIDTHS = (10.0, 300.0)
# A round then still reduces the error in every band. Each band holds a solver.
MOST_BANDS = 6
# Samples may overhang the outermost bands by this share of a band's width.
_OVERHANG = 0.2
# Residual directions this much weaker than the strongest wait for a later round.
_WEAK = 1e-4
# The change is taken over at least this many vectors and rounds, and this share of the basis.
_LAG_VECTORS = 4
_LAG_ROUNDS = 2
_LAG_SHARE = 0.15
# A change that falls by more than this factor in one round may be small by chance.
_LUCKY_DROP = 8
# Rounding has taken over once the change has not halved in so many rounds and a third of all.
_PATIENCE = 8


@dataclass(frozen=True, eq=False)
class ShiftedSystems:
    """The systems Σ_i symbols[s, i] A_i x = Σ_j amplitudes[s, j, c] b_j, for each input c.

    Attributes:
        importance: How much each x matters, as (s, c). It only steers the growth.
        is_core: Which samples need a band. The others join the nearest.
    """

    symbols: Array
    amplitudes: Array
    importance: Array
    is_core: Array


class Convergence(NamedTuple):
    """The worst error over its tolerance, and the `change` of the whole field in any fixed unit.

    Only the second shows progress while a probe's own size is still being found.
    """

    worst: float
    change: float


# A judge is given the responses, and their change since a smaller basis.
type Judge = Callable[[Array, Array], Convergence]


class ManyPoleSpace(KrylovSpace):
    """A Krylov space whose whole frame is its basis. It grows on demand, for any later samples too.

    Args:
        matrices: The A_i.
        loads: The b_j, as rows.
        fixed: The unknowns at which x is zero.
        solver_for: Gives a solver for Σ_i weights[i] A_i.
        capacity: The most vectors.
        first: Vectors with which the basis begins.
    """

    def __init__(
        self,
        matrices: Sequence[Matrix],
        loads: Array,
        fixed: Array,
        solver_for: Callable[[Array], LinearSolver],
        capacity: int,
        first: Sequence[Array] = (),
    ) -> None:
        super().__init__(matrices, loads, fixed, capacity)
        self._first = first
        self._loads = loads
        self._load_sizes = np.array([unit_of(self._comm, load) for load in loads])
        self._solver_for = solver_for
        # Band n is centred on log |ω_M / ω_K| = origin + n × width.
        self._origin = 0.0
        self._width = 0.0
        self._random = np.random.default_rng(0)  # The same on every rank, and in every run.
        self._modes: tuple[Array, Array] | None = None
        self._before_trial = 0

    @property
    def vectors(self) -> Array:
        """The basis, as (vector, this rank's unknown). Growing only adds to it."""
        return self._frame.vectors

    def respond(self, symbols: Array, amplitudes: Array) -> Array:
        """The Galerkin solutions, as (sample, basis vector, input)."""
        if not self.size:
            return np.zeros((len(symbols), 0, amplitudes.shape[2]), dtype=complex)
        if len(self._matrices) > 2:
            return self.galerkin.solve(symbols, self.galerkin.loads @ amplitudes)
        modes, diagonals = self._diagonalised()
        forcing = (modes.T @ self.galerkin.loads) @ amplitudes
        result: Array = modes @ (forcing / (symbols @ diagonals)[..., None])
        return result

    def _diagonalised(self) -> tuple[Array, Array]:
        """The eigenvectors that M and K share on the basis, and each one's eigenvalues.

        This is a short cut where there are no other matrices: a combination of the two is then
        the identity.
        """
        if self._modes is None:
            matrices = self.galerkin.matrices
            modes = np.linalg.eigh(matrices[MASS]).eigenvectors
            self._modes = modes, (matrices @ modes * modes).sum(axis=1)
        return self._modes

    def refine(self, samples: ShiftedSystems, judge: Judge) -> tuple[Array, float]:
        """Grow until the `judge` gives at most 1, or no more can be gained.

        The change over the last rounds is about the error that they removed. It is taken for the
        error that is left, which is smaller wherever those rounds have at least halved it.

        Returns:
            The responses, and the worst error over its tolerance.
        """
        bands = self._bands(samples)
        earlier = [self.respond(samples.symbols, samples.amplitudes)]
        progress = [Convergence(0.0, math.inf)]
        worst = math.inf
        while True:
            size_before = self.size
            for band, residual in list(self._residuals(samples, bands, earlier[-1])):
                if self._is_full:
                    return earlier[-1], worst
                self._add(self._solvers[band].solve(residual))
            latest = self.respond(samples.symbols, samples.amplitudes)
            self._before_trial = self.size
            if self.size == size_before:  # The residuals lie in the space, and so are rounding.
                return latest, 0.0

            lag = max(_LAG_VECTORS, _LAG_SHARE * self.size)
            old_enough = [r for r in earlier[: 1 - _LAG_ROUNDS] if r.shape[1] <= self.size - lag]
            earlier = [*earlier[max(len(old_enough) - 1, 0) :], latest]
            if not old_enough:
                continue
            self._before_trial = old_enough[-1].shape[1]
            change = latest.copy()
            change[:, : old_enough[-1].shape[1]] -= old_enough[-1]
            progress.append(judge(latest, change))
            worst = max(progress[-1].worst, progress[-2].worst / _LUCKY_DROP)
            if not worst > 1 or _has_stalled([step.change for step in progress]):
                return latest, worst

    def drop_trial_vectors(self, fewest: int = 0) -> None:
        """Drop the vectors that only measured the last change, or each `refine` adds as many."""
        self._frame.size = max(self._before_trial, fewest)
        self.galerkin = self.galerkin.truncated(self._frame.size)
        self._modes = None

    def _bands(self, samples: ShiftedSystems) -> Array:
        """Return the band of each sample, after making a solver for each new band."""
        sizes = np.abs(samples.symbols / samples.symbols[:, [STIFFNESS]])
        places = np.log(sizes[:, MASS])
        core = places[samples.is_core]
        if not self._width:
            narrowest, widest = np.log(_BAND_WIDTHS)
            span = float(np.ptp(core))
            count = min(max(math.ceil(span / widest), 1), MOST_BANDS)
            self._width = max(span / count, narrowest)
            self._origin = core.min() + span / 2 - (count - 1) / 2 * self._width
        reach = max(np.ptp(core) / 2 - _OVERHANG * self._width, 0)
        inside = (core.min() + core.max()) / 2 + np.array([-reach, reach])
        bands: Array = np.rint((places.clip(*inside) - self._origin) / self._width).astype(int)
        present = np.unique(bands).tolist()
        is_first = not self._solvers
        for band in present:
            if band not in self._solvers:
                centre = self._origin + band * self._width
                weights = sizes[np.abs(places - centre).argmin()].copy()
                weights[MASS] = math.exp(centre)
                self._solvers[band] = self._solver_for(weights)
        if is_first:
            self._start_frame(present[(len(present) - 1) // 2])
            for vector in self._first:
                self._add(vector.copy())
        return bands

    def _residuals(
        self, samples: ShiftedSystems, bands: Array, responses: Array
    ) -> Iterator[tuple[int, Array]]:
        """For each band, the main directions of random combinations of its residuals."""
        symbols = samples.symbols
        gains = 1 / np.sqrt(np.abs(symbols[:, [MASS]])) / np.sqrt(np.abs(symbols[:, [STIFFNESS]]))
        weights = samples.importance * gains
        strengths = self._load_sizes @ np.abs(samples.amplitudes)
        count = len(self._loads) * (len(self._matrices) - 1)
        for band in np.unique(bands).tolist():
            chosen = bands == band
            # Each input counts alike, since a weak one may be all that some probe sees.
            mine = weights[chosen] / binary_unit((weights * strengths)[chosen].max(axis=0))
            mix = mine * np.exp(2j * np.pi * self._random.random((count, *mine.shape)))
            of_loads = np.einsum("msc,sjc->mj", mix, samples.amplitudes[chosen]).real
            of_samples = (responses[chosen] @ mix.transpose(1, 2, 0)).transpose(2, 0, 1)
            residuals = of_loads @ self._loads
            operands = (symbols[chosen].T @ of_samples).real @ self.vectors
            for residual, vectors in zip(residuals, operands, strict=True):
                for matrix, vector in zip(self._matrices, vectors, strict=True):
                    residual -= matrix @ vector
            residuals[:, self._fixed] = 0
            for direction in self._main_directions(residuals):
                yield band, direction

    def _main_directions(self, vectors: Array) -> Array:
        if len(vectors) == 1:
            return vectors
        scaled = vectors / unit_of(self._comm, vectors)
        squares, directions = np.linalg.eigh(summed(self._comm, scaled @ scaled.T))
        result: Array = directions[:, squares > _WEAK**2 * squares[-1]].T[::-1] @ scaled
        return result

    def _add(self, solution: Array) -> None:
        self._orthogonalise(solution)
        if self._frame.size == self.size:
            return
        new = self.vectors[-1]
        columns = [self.vectors @ (matrix @ new) for matrix in self._matrices]
        products = summed(self._comm, np.concatenate([self._loads @ new, *columns]))
        of_loads, of_matrices = np.split(products, [len(self._loads)])
        self.galerkin = self.galerkin.bordered(
            of_loads[None], of_matrices.reshape(len(columns), -1, 1)
        )
        self._modes = None


def _has_stalled(changes: list[float]) -> bool:
    recent = max(_PATIENCE, len(changes) // 3)
    return min(changes[-recent:]) > min(changes[:-recent], default=math.inf) / 2
