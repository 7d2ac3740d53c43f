"""A system for small changes exp(s t) about a state u:

    T(s) = Σ_i σ_i(s) A_i + Σ_m σ_m(s) diag Y_m(s)

Here σ is the symbol of a term's derivative, and Y_m is the admittance of a mechanism's current.
A current takes the symbol of the term that it goes through, and a plain one takes 1.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.sparse.linalg import SuperLU

from cablefx.assembly.system import System
from cablefx.linalg.gathered import GatheredMatrices
from cablefx.mechanisms.steady import SteadyCurrent
from cablefx.support.arrays import Array
from cablefx.support.parallel import together

# Relative to s. What still jumps within such a step has a zero or a pole on the path.
_SHORTEST_STEP = 1e-9
# A value above rounding turns by less than 2 radians in each of so many steps of a quarter circle.
_ARC_STEPS = 20


class Linearised:
    """A system whose mechanisms have settled at `u`. All ranks call everything together."""

    def __init__(self, system: System, matrices: GatheredMatrices, u: Array) -> None:
        self.system = system
        self.matrices = matrices
        self.u = u
        with together(system.space.comm):
            self._currents = [c for m in system.mechanisms for c in m.at_rest(u[m.rows])]

    def current(self, symbols: Array) -> Array:
        """The mechanisms' inward current, each under its term's entry of `symbols`."""
        return self._total(symbols, lambda steady: steady.current)

    def conductance(self, symbols: Array) -> Array:
        """The size of the mechanisms' conductance with their states held, under `symbols`."""
        return self._total(symbols, lambda steady: np.abs(steady.conductance))

    def admittance(self, symbols: Array, s: complex) -> Array:
        """The mechanisms' admittance at `s`, each under its term's entry of `symbols`."""
        return self._total(symbols, lambda steady: steady.admittance(s))

    def _total(self, symbols: Array, of: Callable[[SteadyCurrent], Array]) -> Array:
        total = np.zeros(len(self.u), symbols.dtype)
        for steady in self._currents:
            np.add.at(total, steady.rows, factor_of(steady.through, symbols) * of(steady))
        return total

    def factorised(self, symbols: Array, diagonal: Array) -> SuperLU:
        """The LU factors of the terms with these `symbols`, plus a `diagonal`."""
        factors = np.array([term.factor for term in self.system.terms])
        return self.matrices.factorised(symbols * factors, diagonal)

    def symbols(self, s: complex) -> Array:
        """The terms' symbols at `s`."""
        symbols: Array = self.system.symbols(np.array([s], complex))[0]
        return symbols

    def at(self, s: complex) -> SuperLU:
        """The LU factors of T(s)."""
        symbols = self.symbols(s)
        return self.factorised(symbols, self.admittance(symbols, s))


def factor_of(through: int | None, symbols: Array) -> Array | float:
    """The factor on a load or a current that goes `through` a term, or through none."""
    return 1.0 if through is None else symbols[through]


def followed[T](
    function: Callable[[complex], T], path: Iterable[complex], is_near: Callable[[T, T], bool]
) -> Iterator[tuple[complex, T]]:
    """Yield points s and a function's values along a `path`, halving steps until each `is_near`."""
    first, *others = path
    here, value = first, function(first)
    yield here, value
    for target in others:
        ahead = [(target, function(target))]
        while ahead:
            there, other = ahead[-1]
            if abs(there - here) < _SHORTEST_STEP * abs(here) or is_near(value, other):
                here, value = ahead.pop()
                yield here, value
            else:
                middle = here * (there / here) ** 0.5
                ahead.append((middle, function(middle)))


def arc(radius: float) -> Array:
    """Points on the quarter circle from the real axis to the imaginary one."""
    return np.append(
        radius * np.exp(0.5j * np.pi * np.arange(_ARC_STEPS) / _ARC_STEPS), 1j * radius
    )
