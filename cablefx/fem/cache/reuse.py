"""The latest space and matrices, kept for the next solve that can use them.

What can be reused is judged by content, so a new `Neuron` or a case that was loaded again counts.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Protocol

from mpi4py import MPI

from cablefx.fem.checks.coefficients import Coefficients
from cablefx.fem.discretisation import Discretisation, discretise, space_on
from cablefx.fem.space import Space
from cablefx.fem.zones import Zone
from cablefx.model.equation import Equation
from cablefx.support.parallel import Comm, anywhere


class _Shared(Protocol):
    @property
    def comm(self) -> Comm: ...


class _Latest[T: _Shared]:
    """Holds one value. It is dropped before the next is built, so two never share the memory."""

    def __init__(self) -> None:
        self._key: Hashable = None
        self._value: T | None = None

    def get(self, comm: Comm, key: Hashable | None, build: Callable[[], T]) -> T:
        """The value for `key`, which must be on the ranks of `comm`. None is never found."""
        is_held = key is not None and key == self._key and self._is_on(comm)
        # Some ranks may have solved something else in between.
        if anywhere(comm, not is_held) or self._value is None:
            self.clear()
            self._value = build()
            self._key = key
        return self._value

    def _is_on(self, comm: Comm) -> bool:
        same = (MPI.IDENT, MPI.CONGRUENT)
        return self._value is not None and self._value.comm.Compare(comm) in same

    def clear(self) -> None:
        """Forget the cached value."""
        self._key = None
        self._value = None


_space = _Latest[Space]()
_discretisation = _Latest[Discretisation]()


def space_of(problem: Equation) -> Space:
    """The problem's space, on its own mesh."""

    def build() -> Space:
        _discretisation.clear()
        return space_on(problem.build_domain(), problem.degree)

    domain_key = problem.domain_key()
    key = None if domain_key is None else (domain_key, problem.degree)
    return _space.get(problem.ranks(), key, build)


def discretisation_of(
    space: Space, coefficients: Coefficients, zones: Sequence[Zone]
) -> Discretisation:
    """The matrices of some coefficients in their zones on a space."""
    key = (space, coefficients.key(), tuple(zone.matrix_key() for zone in zones))
    return _discretisation.get(space.comm, key, lambda: discretise(space, coefficients, zones))
