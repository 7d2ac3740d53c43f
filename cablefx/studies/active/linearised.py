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
from cablefx.support.errors import RunError
from cablefx.support.parallel import largest, together

# Relative to s. What still jumps within such a step has a zero or a pole on the path.
_SHORTEST_STEP = 1e-9
# A value above rounding turns by less than 2 radians in each of so many steps of a quarter circle.
_ARC_STEPS = 20
# An axon of 100 length constants needs some thousands. Rounding alone would never end.
_MOST_HALVINGS = 20_000


class Linearised:
    """A system whose mechanisms have settled at `u`. All ranks call everything together."""

    def __init__(
        self, system: System, matrices: GatheredMatrices, u: Array, *, is_neuron: bool
    ) -> None:
        self.system = system
        self.matrices = matrices
        self.u = u
        self.is_neuron = is_neuron
        reaction = system.reaction
        with together(system.space.comm):
            local = (m for m in system.mechanisms if m is not reaction)
            self._currents = [steady for m in local for steady in m.at_rest(u[m.rows])]
        self._factors = np.array([term.factor for term in system.terms])
        self._jacobian = np.zeros(1)
        if reaction:  # It joins neighbouring nodes, so a matrix stands for its admittance.
            jacobian = reaction.resting_jacobian(u, system.fixed)
            self._jacobian = matrices.entries(jacobian)
            current, slope = reaction.current(u, 0.0), -jacobian.diagonal()
            jacobian.petsc.destroy()
            steady = SteadyCurrent(reaction.through, reaction.rows, current, slope, lambda _: slope)
            self._currents.append(steady)
            self._jacobian[matrices.diagonal] = 0

    @property
    def rate(self) -> float:
        """A typical rate of change: 1 per ms on a neuron, and else that of the reaction."""
        if self.is_neuron:
            return 1.0
        rates = self.conductance(np.ones(len(self.system.terms))) / self.system.mass.diagonal()
        return largest(self.system.space.comm, rates) or 1.0

    def moved(self, change: Array | float) -> "Linearised":
        """The same system about u + `change`."""
        return Linearised(self.system, self.matrices, self.u + change, is_neuron=self.is_neuron)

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
        """The LU factors of the terms with these `symbols`, plus the mechanisms' `diagonal`."""
        through = self.system.reaction.through if self.system.reaction else None
        between_nodes = -factor_of(through, symbols) * self._jacobian
        return self.matrices.factorised(symbols * self._factors, diagonal, between_nodes)

    def passive(self, s: complex) -> SuperLU:
        """The LU factors of a passive system that is like T(s) where s is large."""
        symbols = self.symbols(s)
        return self.matrices.factorised(symbols * self._factors, self.conductance(symbols))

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
    halvings = 0
    for target in others:
        ahead = [(target, function(target))]
        while ahead:
            there, other = ahead[-1]
            if abs(there - here) < _SHORTEST_STEP * abs(here) or is_near(value, other):
                here, value = ahead.pop()
                yield here, value
            else:
                if (halvings := halvings + 1) > _MOST_HALVINGS:
                    raise RunError(
                        "the linearised equation changes too erratically with the frequency to be "
                        "followed. Check the units of the case, or use fewer cells."
                    )
                middle = here * (there / here) ** 0.5
                ahead.append((middle, function(middle)))


def arc(radius: float) -> Array:
    """Points on the quarter circle from the real axis to the imaginary one."""
    return np.append(
        radius * np.exp(0.5j * np.pi * np.arange(_ARC_STEPS) / _ARC_STEPS), 1j * radius
    )
