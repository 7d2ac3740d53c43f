"""From the coordinates of w to what users see."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from cablefx.fem.functional import Functional
from cablefx.fem.norms.l2 import ErrorNorm, SeparatedNorm
from cablefx.linalg.orthonormal import OrthonormalSet
from cablefx.solver.known import Functionals, KnownPart
from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm, summed
from cablefx.support.scaling import binary_unit

# From w as (step, coordinate) to some numbers as (step, number), the same on all ranks.
type Gauge = Callable[[Array], Array]
# From some steps and their w to the L2 error at each.
type ErrorGauge = Callable[[range, Array], Array]


class View(ABC):
    """Knows what the coordinates of w stand for."""

    @abstractmethod
    def expand(self, w: Array) -> Array:
        """One vector of the space, on this rank's unknowns."""

    @abstractmethod
    def gauge(self, functionals: Sequence[Functional]) -> Gauge:
        """A quick way to apply the `functionals` to w."""

    def error_gauge(self, norm: ErrorNorm, known: KnownPart) -> ErrorGauge:
        """A way to measure the error of u = known + w. This one forms the whole of u."""

        def errors(steps: range, w: Array) -> Array:
            solutions = (known.at(n) + self.expand(row) for n, row in zip(steps, w, strict=True))
            return np.array(list(map(norm.distance, known.times[steps], solutions)))

        return errors


class Unknowns(View):
    """A view of w as the values at this rank's own unknowns."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm

    def expand(self, w: Array) -> Array:
        """The vector itself."""
        return w

    def gauge(self, functionals: Sequence[Functional]) -> Gauge:
        """Each call reads the few unknowns that matter, and sums over the ranks."""
        return Functionals(self._comm, functionals)


class Span(View):
    """A view of w as coordinates on some `vectors`. Every rank has all the coordinates."""

    def __init__(self, comm: Comm, vectors: Array) -> None:
        self._comm = comm
        self._vectors = vectors

    def expand(self, w: Array) -> Array:
        """w on this rank's unknowns, from its coordinates on the spanning vectors."""
        result: Array = w @ self._vectors
        return result

    def gauge(self, functionals: Sequence[Functional]) -> Gauge:
        """The functionals are applied to the basis once."""
        of_basis = Functionals(self._comm, functionals)(self._vectors)
        return lambda w: w @ of_basis

    def error_gauge(self, norm: ErrorNorm, known: KnownPart) -> ErrorGauge:
        """Where the exact solution separates, its distance lies in a small space too."""
        if not isinstance(norm, SeparatedNorm):
            return super().error_gauge(norm, known)
        spanning = [*norm.interpolants, *known.vectors, *self._vectors]
        frame = OrthonormalSet(self._comm, norm.mass, len(spanning))
        coordinates = np.array([frame.express(vector) for vector in spanning])[:, : frame.size]
        cross = summed(self._comm, norm.cross @ frame.vectors.T)

        def errors(steps: range, w: Array) -> Array:
            """By the formula of `SeparatedNorm`, in a frame whose mass matrix is the identity."""
            a = norm.amplitudes(known.times[steps])
            d = np.hstack([a, -known.amplitudes(steps), -w]) @ coordinates
            units = binary_unit(np.abs(np.hstack([a, d])).max(axis=1, initial=0, keepdims=True))
            a = a / units
            d = d / units
            squares = (a @ norm.gram * a).sum(axis=1) + ((2 * a @ cross + d) * d).sum(axis=1)
            result: Array = units[:, 0] * np.sqrt(np.abs(squares))
            return result

        return errors
