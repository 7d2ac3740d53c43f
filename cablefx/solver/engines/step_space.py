"""The space in which the steps are taken: all the unknowns, or a few basis vectors."""

from abc import abstractmethod

from cablefx.solver.stepping.history import History, HistoryShape
from cablefx.solver.view import View
from cablefx.support.arrays import Array
from cablefx.support.state import Facts, Stored


class StepSpace(View):
    """The pencil Σ_i A_i D_i on some space. Vectors are the rows of arrays.

    Attributes:
        history_shape: Describes w, for its history.
        mix: The pencil's: D_i = Σ_term mix[i, term] × that term's derivative.
        stride: The most steps that one call of `solve` takes.
        batch: The steps between two looks at the clock, the signals and the output.
    """

    history_shape: HistoryShape
    mix: Array
    stride: int
    batch: int

    @abstractmethod
    def restrict(self, loads: Array) -> Array:
        """Loads on this rank's unknowns, tested against the space."""

    @abstractmethod
    def solve(self, loads: Array, past: Array) -> Array:
        """The next steps, from their `loads` and the `past` of each D_i as (i, step, entry)."""

    @abstractmethod
    def solve_coupled(self, coupling: Array, loads: Array) -> Array:
        """Solve Σ_i Σ_j coupling[i, n, j] A_i w^j = loads[n] for the first steps together."""

    @abstractmethod
    def respond(self, loads: Array) -> Array:
        """S⁻¹ times each row, with S the matrix of one step."""

    @abstractmethod
    def are_finite(self, w: Array) -> Array:
        """For each step, whether all of w is finite."""

    @property
    def solver_name(self) -> str | None:
        """The method of the space's sparse solves, if it makes any."""
        return None

    @property
    @abstractmethod
    def linear_solves(self) -> int:
        """The sparse solves that the space has made."""

    @abstractmethod
    def vectors_held(self, history: History) -> int:
        """How many vectors of the full length a run holds, given the `history` of its w."""

    @abstractmethod
    def summary(self, history: History) -> Facts:
        """The entries of summary.json that describe this step space."""

    @abstractmethod
    def save(self) -> Stored:
        """What a resumed run needs in order to step in the same space."""

    @abstractmethod
    def close(self) -> None:
        """Free what PETSc holds, on all ranks together."""
