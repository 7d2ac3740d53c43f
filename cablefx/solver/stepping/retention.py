"""How an engine keeps the past: whole or compressed. All the histories of a run do it alike."""

from dataclasses import dataclass, replace

import numpy as np

from cablefx.fractional.exponentials import Tail
from cablefx.solver.stepping.compressed import CompressedHistory, first_fitted_lag
from cablefx.solver.stepping.derivatives import Derivatives
from cablefx.solver.stepping.history import FullHistory, History, HistoryShape
from cablefx.solver.stepping.kernels import Kernels
from cablefx.support.arrays import Array
from cablefx.support.state import Facts, Saved, Stored, Vectors


@dataclass(frozen=True, eq=False)
class Retention:
    """Keeps every step. `kernels` are those of the terms."""

    kernels: Kernels

    def history(self, shape: HistoryShape, mix: Array | None = None) -> History:
        """An empty history for the terms' derivatives, or for their combinations in `mix`."""
        return self._history(self.kernels if mix is None else self.kernels.mixed(mix), shape)

    def _history(self, kernels: Kernels, shape: HistoryShape) -> History:
        return FullHistory(kernels, shape)

    def summary(self) -> Facts:
        """The entries of summary.json that say how the history is kept."""
        return {}

    def save(self) -> Stored:
        """What a checkpoint must hold to make this retention again."""
        return Stored({"block": 0})


@dataclass(frozen=True, eq=False)
class Compression(Retention):
    """Keeps two blocks of `block` steps, and the steps before as sums of the `tail`."""

    tail: Tail
    block: int

    @staticmethod
    def of(kernels: Kernels, tail: Tail, block: int) -> "Compression":
        """The compression that uses `tail`, a sum of exponentials that is already fitted."""
        return Compression(replace(kernels, tail=tail), tail, block)

    @staticmethod
    def fitted(derivatives: Derivatives, block: int, tolerance: float) -> "Compression":
        """Fit the weights, or raise a `CompressionError`."""
        tail = derivatives.fit_tail(first_fitted_lag(block), tolerance)
        return Compression.of(derivatives.kernels, tail, block)

    def _history(self, kernels: Kernels, shape: HistoryShape) -> History:
        return CompressedHistory(kernels, shape, self.block)

    def summary(self) -> Facts:
        """The entries of summary.json that say how the history is kept."""
        return {"exponentials": len(self.tail.nodes), "fit_error": self.tail.error}

    def save(self) -> Stored:
        """The fit itself, since the stored sums mean nothing with another."""
        rows = [self.tail.nodes, *self.tail.coefficients]
        facts = {"block": self.block, "fit_error": self.tail.error}
        return Stored(facts, {"exponentials": Vectors(len(rows), rows)})


def restored(kernels: Kernels, saved: Saved) -> Retention:
    """The retention of a saved run."""
    if not saved.facts["block"]:
        return Retention(kernels)
    nodes, *coefficients = saved.vectors("exponentials")
    tail = Tail(nodes, np.array(coefficients), saved.facts["fit_error"])
    return Compression.of(kernels, tail, saved.facts["block"])
