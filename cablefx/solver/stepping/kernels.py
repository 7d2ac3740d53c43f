"""Discrete derivatives as arrays of weights."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cablefx.fractional.exponentials import Tail
from cablefx.fractional.weights import Formula
from cablefx.support.arrays import Array

# The weights that are kept at hand: enough for two of the longest blocks of steps.
_KEPT_LAGS = 64


@dataclass(frozen=True, eq=False)
class Kernels:
    """Several derivatives, (D_i v)^n = Σ_k weights[i, n - k] v^k + Σ_j starting[i, n, j - 1] v^j.

    A compressed history needs only the first weights, so the rest are computed when asked for.

    Attributes:
        factors: Each derivative's multiple of each of the `formulas`, with its power of τ.
        starting: As (derivative, step, j - 1), for the first steps j = 1, ..., s.
        tail: A sum of exponentials that stands for the weights from some lag on.
    """

    formulas: tuple[Formula, ...]
    factors: Array
    starting: Array
    tail: Tail | None = None

    @property
    def count(self) -> int:
        """The steps, with step 0. There are as many lags."""
        return int(self.starting.shape[1])

    def weights(self, lags: int) -> Array:
        """The first `lags` weights, or all if there are fewer, as (derivative, lag)."""
        return self._kept[:, :lags] if lags <= _KEPT_LAGS else self._computed(lags)

    @cached_property
    def _kept(self) -> Array:
        return self._computed(_KEPT_LAGS)

    def _computed(self, lags: int) -> Array:
        result: Array = self.factors @ [f.weights(min(lags, self.count)) for f in self.formulas]
        return result

    @property
    def leading(self) -> Array:
        """The weight that each derivative gives to the newest step."""
        return self._kept[:, 0]

    def mixed(self, mix: Array) -> "Kernels":
        """The linear combinations in the rows of `mix`."""
        tail = self.tail and replace(self.tail, coefficients=mix @ self.tail.coefficients)
        return Kernels(self.formulas, mix @ self.factors, np.tensordot(mix, self.starting, 1), tail)

    def toeplitz(self, rows: int, columns: int, shift: int = 0) -> Array:
        """weights[i, shift + row - column] as (i, row, column); zero where there is no such lag."""
        lags = shift + np.arange(rows, -columns, -1) - 1
        weights = self.weights(max(shift + rows, 1))
        exists = (lags >= 0) & (lags < weights.shape[1])
        diagonals = np.where(exists, weights.take(lags, axis=1, mode="clip"), 0.0)
        return sliding_window_view(diagonals, columns, axis=1)[:, :rows][:, ::-1].copy()

    def coupling(self) -> Array:
        """The weight of step j in derivative i at step n, as (i, n - 1, j - 1) for n, j ≤ s."""
        count = self.starting.shape[2]
        return self.toeplitz(count, count) + self.starting[:, 1 : count + 1]
