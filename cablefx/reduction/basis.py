"""The reduced basis: a rational Krylov space, grown where the residual points until it is small.

docs/error-bound.md derives the estimate that decides when to stop.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cablefx.linalg.solver import LinearSolver
from cablefx.reduction.condense import condense
from cablefx.reduction.convolution import Convolution
from cablefx.reduction.estimate import Estimator
from cablefx.reduction.frequencies import Frequencies
from cablefx.reduction.one_pole import OnePoleSpace, SpaceFullError
from cablefx.reduction.projection import MASS, STIFFNESS, leading_directions
from cablefx.support.arrays import Array
from cablefx.support.errors import RunError
from cablefx.support.scaling import binary_unit, unit_of

# The basis takes half of the tolerance. That leaves room for its cut and for the weights' fit.
_GROWTH_MARGIN = 2
# The cut takes far less: it measures a real change, where the residual's bound is pessimistic.
_CUT_MARGIN = 300
# `ErrorBound.size` can be 1.6 times max |w|, and w = u - U⁰ can be twice max |u| (step 8).
_SIZE_MARGIN = 4
# These keep the relative estimate finite where the solution is zero, as it is on an empty basis.
_SMALLEST_SCALE = 1e-300
_LARGEST_ESTIMATE = 1e100
# Residual directions within this share of the strongest are accepted with it. Weaker ones may
# never be needed, and each costs a solve. The value changes the cost, and not the bound.
_STRONG_SHARE = 0.2
# Judging costs the cube of the size, so a basis grows by about 1/16 between two judgements.
_GROWTH_DIVISOR = 16
# A new vector enters the solution with a weight of about the present error, so its solve needs a
# relative accuracy of only tolerance / estimate. This share of that leaves room for many of them.
# The value changes the cost, and not the bound, which counts each solve's true error.
_RELAXATION = 0.02
# The loads' solves get this share of the tolerance: the bound weighs them by some hundreds.
_LOAD_ACCURACY = 1e-4
# A solve must still find a useful direction.
_ROUGHEST = 0.01
# Growing cannot help once the solves' errors make up this share of the bound.
_SPOILED = 0.99
# Below this tolerance the projected matrices are computed afresh from the final vectors.
_FINEST_FOR_KNOWN_PROJECTION = 1e-9


class BasisError(RunError):
    """The basis could not meet the tolerance."""


@dataclass(frozen=True, eq=False)
class Basis:
    """A few vectors that stand for all unknowns.

    Attributes:
        vectors: As (vector, this rank's unknown).
        estimate: The bound on the error that they leave, max_n |e^n|_M / max_n |u^n|_M.
        source: The space that they were cut from, if that was kept with its solver.
        projected: Vᵀ A_i V, if the growth has left that known.
    """

    vectors: Array
    estimate: float
    source: OnePoleSpace | None = None
    projected: Array | None = None


def grow_basis(
    run: Convolution,
    solver_for: Callable[[Array], LinearSolver],
    tolerance: float,
    capacity: int,
    *,
    keep: bool = False,
) -> Basis:
    """Grow a basis until its estimate meets `tolerance`.

    Args:
        run: What is to be solved. It has at least one load.
        solver_for: Gives a solver for Σ_i weights[i] A_i. After a failure, the caller destroys it.
        tolerance: The largest relative error.
        capacity: The most distributed vectors to hold while growing.
        keep: Whether to leave the solver alive, and return the space for `regrow_basis`.

    Raises:
        BasisError: If that many vectors do not suffice, or the estimate is not finite.
    """
    load_units, solution_unit = _units(run)
    frequencies = Frequencies(run, load_units / solution_unit)
    solver = solver_for(frequencies.shift)
    growth = _Growth(
        partial(OnePoleSpace, run, load_units, frequencies.shift, solver, capacity),
        Estimator(frequencies, run.exponents),
        run.matrices[MASS].norm(run.initial / solution_unit),
        tolerance,
        capacity,
    )
    # The errors of solves are not followed through starting weights.
    grown = None if run.starting.size else growth.attempt(roughly=True)
    grown = grown or growth.attempt(roughly=False)
    if grown is None:
        raise BasisError(
            f"the linear solves are too inaccurate for solver.tolerance = {tolerance:g}"
        )
    if not keep:
        solver.destroy()
    basis = _cut(grown, frequencies, tolerance, is_last_use=not keep)
    return replace(basis, source=grown.space if keep else None)


def regrow_basis(run: Convolution, space: OnePoleSpace, tolerance: float) -> Basis | None:
    """Go on with the `space` of a run that had the same matrices and loads, if that succeeds.

    The bound holds for any B, so it is taken with the space's own pole.
    """
    load_units, solution_unit = _units(run)
    frequencies = Frequencies(run, load_units / solution_unit)
    frequencies.shift = space.shift
    growth = _Growth(
        lambda _: space,
        Estimator(frequencies, run.exponents),
        run.matrices[MASS].norm(run.initial / solution_unit),
        tolerance,
        capacity=0,  # It is only for a message, which is dropped.
    )
    try:
        grown = growth.attempt(roughly=False)
    except BasisError:
        return None
    return _cut(grown, frequencies, tolerance, is_last_use=False) if grown else None


def _cut(
    grown: "_Grown", frequencies: Frequencies, tolerance: float, *, is_last_use: bool
) -> Basis:
    galerkin = grown.space.galerkin
    kept, change = np.zeros((0, 0)), 0.0
    if galerkin.size:
        kept, change = condense(frequencies, galerkin, tolerance * grown.scale / _CUT_MARGIN)
    vectors = grown.space.combine(kept, is_last_use=is_last_use)
    # The growth knows K only as B less the other terms, which costs it some digits.
    projected = galerkin.onto(kept).matrices if tolerance >= _FINEST_FOR_KNOWN_PROJECTION else None
    return Basis(vectors, grown.estimate + change / grown.scale, projected=projected)


@dataclass(frozen=True, eq=False)
class _Grown:
    """A space whose error is `estimate` × `scale`, the solution's largest norm from below."""

    space: OnePoleSpace
    estimate: float
    scale: float


@dataclass(frozen=True, eq=False)
class _Growth:
    """Grows a `new_space` until its error bound meets the tolerance. `initial_size` is |U⁰|_M."""

    new_space: Callable[[float], OnePoleSpace]
    estimator: Estimator
    initial_size: float
    tolerance: float
    capacity: int

    def attempt(self, *, roughly: bool) -> _Grown | None:
        """Grow a space, or return None if its solves, made `roughly` or not, are too inexact."""
        estimate = np.inf
        try:
            space = self.new_space(_LOAD_ACCURACY * self.tolerance if roughly else 0.0)
            while True:
                errors = (space.load_errors, space.image_errors)
                bound = self.estimator.bound(space.galerkin, space.remainder(), *errors)
                scale = max(self.initial_size, bound.size / _SIZE_MARGIN, _SMALLEST_SCALE)
                if not np.isfinite(bound.error + bound.size):
                    raise self._shortfall(estimate)
                estimate = min(bound.error / scale, _LARGEST_ESTIMATE)
                if estimate <= self.tolerance / _GROWTH_MARGIN:
                    return _Grown(space, estimate, scale)
                if bound.from_solves > _SPOILED * bound.error:
                    return None
                relaxed = min(_RELAXATION * self.tolerance / estimate, _ROUGHEST)
                _extend(space, bound.residuals, relaxed if roughly else 0.0)
        except SpaceFullError:
            raise self._shortfall(estimate) from None

    def _shortfall(self, estimate: float) -> BasisError:
        return BasisError(
            f"the reduced basis reached its limit of {self.capacity} vectors with an error "
            f"estimate of {estimate:.1e}, above solver.tolerance = {self.tolerance:g}"
        )


def _units(run: Convolution) -> tuple[Array, float]:
    """Units for each load and for the solution, in which the estimate's squares cannot overflow.

    A load in its unit is as large as K's diagonal. All are powers of two, so no digit changes.
    """
    comm = run.matrices[MASS].petsc.comm.tompi4py()
    stiffness_unit = unit_of(comm, run.matrices[STIFFNESS].diagonal())
    load_units = np.array([unit_of(comm, load) for load in run.loads]) / stiffness_unit
    peaks = np.maximum(run.sequences.max(axis=0), -run.sequences.min(axis=0)) * load_units
    return load_units, float(binary_unit(peaks.max()))


def _extend(space: OnePoleSpace, residuals: Array, accuracy: float) -> None:
    """Accept the strongest directions of `residuals`, and in a large space their successors."""
    directions, strengths = leading_directions(residuals)
    directions = directions[:, strengths > _STRONG_SHARE * strengths[0]]
    rounds = 1 + space.size // (_GROWTH_DIVISOR * directions.shape[1])
    for _ in range(rounds):
        if directions.size:
            directions = space.accept(directions, accuracy)
