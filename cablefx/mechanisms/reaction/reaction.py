"""A reaction as a mechanism."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cablefx.fem.data.functions import Data
from cablefx.fem.data.time_grid import TimeGrid
from cablefx.linalg.matrix import Matrix, symmetrically_scaled
from cablefx.mechanisms.interface import Mechanism
from cablefx.mechanisms.reaction.cellwise import CellIntegrals
from cablefx.mechanisms.reaction.poles import Nodal, PoleSearch, halved
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm, anywhere, largest

# To know a function again, it is sampled at so many times, for values of u of each of these sizes.
_MOMENTS = 16
_SIZES = (0.01, 1.0, 10.0, 100.0)
_GOLDEN = 0.381966  # A place within an interval that avoids round times.
# A move is searched for zeros of F in pieces of at most this share of the largest |u|.
_PIECE = 1 / 32
# A node this share of the largest |u| from a zero of F is at that zero.
_AT_A_ZERO = 1e-6
# An undershoot is told of from this share of the data's range.
_NOTICEABLE = 0.02
# The mesh is blamed only if u there differs from its neighbours by this share of the excess.
_ROUGH = 1e-3


@dataclass(eq=False)
class Reaction(Mechanism):
    """The current `mass` @ F(u, t), where `mass` is the matrix of (u, v). It has no states.

    That matrix joins neighbouring nodes, so all ranks call `current` together. A step iterates on
    it by Newton's method, where other mechanisms are replaced by their tangent.

    Attributes:
        value, derivative: F and ∂F/∂u at the nodes. They may return values that are not finite.
        rest: The value around which F is sampled.
        at_levels: F as data in space and time, for some typical values of u.
        poles: The search for poles, if F may have any.
        cells: The integrals that replace `mass` @ F, if F jumps in space.
        edges_passed: The edge of the domain of F that each node is beyond, or NaN.
        bounds: The least and the greatest u that all data but F allow. Sources make them endless.
    """

    value: Nodal
    derivative: Nodal
    mass: Matrix
    through: int | None
    rows: Array
    rest: float
    at_levels: Sequence[Data]
    poles: PoleSearch | None
    cells: CellIntegrals | None
    edges_passed: Nodal
    bounds: tuple[float, float] = (-np.inf, np.inf)
    key = "model.reaction"

    @property
    def comm(self) -> Comm:
        """The ranks that share the nodes."""
        comm: Comm = self.mass.petsc.comm.tompi4py()
        return comm

    def current(self, u: Array, t: float) -> Array:
        """∫ F v for each shape function v, with a smooth F interpolated between the nodes."""
        if self.cells:
            return self.cells.current(u, t)
        return self.mass @ np.broadcast_to(self.value(u, t), u.shape)

    def slope(self, u: Array, t: float) -> Array:
        """The change of `current` as u rises alike at all nodes."""
        return self.mass @ np.broadcast_to(self.derivative(u, t), u.shape)

    def jacobian(self, u: Array, t: float, fixed: Array, most: float = np.inf) -> Matrix:
        """A new symmetric matrix that stands for ∂`current`/∂u. Endless slopes are left out.

        Slopes above `most` count as that.
        """
        if self.cells:
            return self.cells.jacobian(u, t, fixed, most, self.mass)
        slopes = np.nan_to_num(np.broadcast_to(self.derivative(u, t), u.shape), posinf=0, neginf=0)
        slopes[fixed] = 0
        return symmetrically_scaled(self.mass, slopes.clip(max=most))

    def resting_jacobian(self, u: Array, fixed: Array) -> Matrix:
        """A new matrix that is ∂`current`/∂u itself, at t = 0."""
        if self.cells:
            return self.cells.jacobian(u, 0.0, fixed, np.inf, self.mass)
        slopes = np.array(np.broadcast_to(self.derivative(u, 0.0), u.shape))
        scaled = self.mass.petsc.duplicate(copy=True)
        with self.mass.vectors(slopes, slopes) as (vector, _):
            scaled.diagonalScale(R=vector)
        return Matrix(scaled, unit=self.mass.unit, is_symmetric=False)

    def pole_between(self, before: Array, after: Array, t: float) -> float | None:
        """u at a pole of F that some node passes between two fields. All ranks ask together."""
        return self.any_of(self.poles(before, after, t)) if self.poles else None

    def equilibrium_between(self, before: Array, after: Array, t: float) -> float | None:
        """u at an unstable zero of F that some node passes. All ranks ask together.

        F alone cannot carry u there, but diffusion, the leak and the data can.
        """
        return self.any_of(self.unstable_zeros(before, after, t))

    @np.errstate(all="ignore")
    def unstable_zeros(self, before: Array, after: Array, t: float) -> Array:
        """For each node, a zero that it passes and that F drives u away from; or NaN."""
        move = after - before
        size = max(largest(self.comm, before), largest(self.comm, after))
        near = np.full(len(move), np.nan)
        if not 0 < size < np.inf:
            return near
        pieces = int(largest(self.comm, move) / (_PIECE * size)) + 1
        opposed = np.where(self.value(before, t) * move < 0, before, np.nan)
        far = near
        for k in range(1, pieces + 1):
            u = before + move * (k / pieces)
            push = self.value(u, t) * move
            is_first = np.isnan(near) & ~np.isnan(opposed) & (push > 0)
            near, far = np.where(is_first, opposed, near), np.where(is_first, u, far)
            opposed = np.where(push < 0, u, opposed)
        zeros = np.full(len(move), np.nan)
        is_moving = abs(move) > _AT_A_ZERO * size
        # F may also only touch 0, as -u² does, and drive u on beyond.
        turns = is_moving & (self.derivative(before, t) < 0) & (self.derivative(after, t) > 0)
        if (turns := turns & (push > 0)).any():
            least = halved(lambda u: self.derivative(u, t) < 0, before, after)
            touches = abs(self.value(least, t) * move) < _AT_A_ZERO * push
            zeros = np.where(turns & touches, least, zeros)
        if (passes := is_moving & ~np.isnan(near)).any():
            near, far = np.where(passes, near, before), np.where(passes, far, before)
            zeros = np.where(
                passes, halved(lambda u: self.value(u, t) * move < 0, near, far), zeros
            )
        passes = np.minimum(abs(zeros - before), abs(zeros - after)) > _AT_A_ZERO * size
        return np.where(passes, np.where(abs(zeros) < _AT_A_ZERO**2 * size, 0, zeros), np.nan)

    def any_of(self, found: Array) -> float | None:
        """The greatest of all ranks' values that is not NaN, if there is one."""
        greatest = max(self.comm.allgather(float(np.fmax.reduce(found, initial=-np.inf))))
        return greatest if greatest > -np.inf else None

    @np.errstate(all="ignore")
    def undershoot(self, u: Array, t: float) -> str | None:
        """A sentence, if F drives u on beyond a bound that the exact solution keeps.

        All ranks ask together.
        """
        roughness = abs(self.mass @ u - u * (self.mass @ np.ones(len(u)))) / self.mass.diagonal()
        finite = [abs(bound) for bound in self.bounds if np.isfinite(bound)]
        width = self.bounds[1] - self.bounds[0]
        margin = _NOTICEABLE * (width if 0 < width < np.inf else max(finite, default=0) or 1)
        for bound, outward, word in zip(self.bounds, (-1, 1), ("under", "over"), strict=True):
            if not np.isfinite(bound):
                continue
            is_driven = (outward * (u - bound) > margin) & (outward * self.value(u, t) > 0)
            is_driven &= roughness > _ROUGH * abs(u - bound)
            if (extreme := self.any_of(np.where(is_driven, outward * u, np.nan))) is None:
                continue
            # A level at which F never points outward bounds the solution, by comparison.
            for level in np.linspace(bound, outward * extreme - outward * margin, _MOMENTS):
                pushes = (self.value(np.full(len(u), level), s) for s in _moments(t))
                if not anywhere(self.comm, any((~(outward * f <= 0)).any() for f in pushes)):
                    return (
                        f"u reaches {outward * extreme:.3g}, though the exact solution cannot pass "
                        f"{level:.3g}: the mesh {word}shoots at a front that it does not resolve, "
                        f"and {self.key} makes that grow; refine the mesh"
                    )
        return None

    def frozen(self) -> Sequence[Data]:
        """The reaction as data in space and time, at some typical values of u."""
        return self.at_levels

    def samples(self, unknown_keys: Array, grid: TimeGrid) -> Iterator[tuple[Array, Array]]:
        """F at several times, for values of u of each size."""
        times = _moments(grid.end)
        for size in _SIZES:
            # Not from U⁰, whose rounding differs between numbers of ranks.
            values = [
                np.broadcast_to(
                    self.value(self.rest + size * np.sin(unknown_keys + k), t), unknown_keys.shape
                )
                for k, t in enumerate(times)
            ]
            yield np.concatenate(values), np.tile(unknown_keys, _MOMENTS)


def _moments(end: float) -> Array:
    return (np.arange(_MOMENTS) + _GOLDEN) * end / _MOMENTS
