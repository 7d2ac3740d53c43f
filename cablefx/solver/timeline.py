"""A scheme made concrete for one system: its weights, its start, and its loads as sequences."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cablefx.fem.data import Signal
from cablefx.fem.system import Load, System, Term
from cablefx.fractional import starting
from cablefx.fractional.averages import hat_averages
from cablefx.fractional.convolution import differentiate
from cablefx.fractional.exponentials import Tail, fit_tail
from cablefx.solver.scheme import Scheme, formulas, step_count
from cablefx.support import memory
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, RunError, at


@dataclass(frozen=True, eq=False)
class Kernels:
    """Several discrete derivatives: Σ_k weights[:, n - k] v^k + Σ_j starting[:, n, j - 1] v^j.

    A `tail` stands for the weights from some lag on.
    """

    weights: Array
    starting: Array
    tail: Tail | None = None

    def mixed(self, mix: Array) -> "Kernels":
        """The linear combinations in the rows of `mix`."""
        tail = self.tail and replace(self.tail, coefficients=mix @ self.tail.coefficients)
        return Kernels(mix @ self.weights, np.tensordot(mix, self.starting, 1), tail)

    def toeplitz(self, rows: int, columns: int, shift: int = 0) -> Array:
        """weights[:, shift + row - column], and zero where that lag does not exist."""
        lags = shift + np.arange(rows, -columns, -1) - 1
        exists = (lags >= 0) & (lags < self.weights.shape[1])
        diagonals = np.where(exists, self.weights.take(lags, axis=1, mode="clip"), 0.0)
        return sliding_window_view(diagonals, columns, axis=1)[:, :rows][:, ::-1].copy()

    def coupling(self) -> Array:
        """How steps 1 to s, which the starting weights couple, enter each other's equations."""
        count = self.starting.shape[2]
        return self.toeplitz(count, count) + self.starting[:, 1 : count + 1]


class Timeline:
    """The time grid and the three terms' derivatives on it."""

    def __init__(self, scheme: Scheme, system: System) -> None:
        self.end, self.steps = float(scheme.end), step_count(scheme)
        self.tau, count = self.end / self.steps, self.steps + 1
        columns = 60 + 3 * len(system.loads) + 2 * len(system.probes)
        what = f"time.steps: the weights and traces of {self.steps:,} steps"
        memory.require(
            system.space.comm,
            8.0 * count * columns * system.space.comm.size,
            what,
            "Take fewer steps.",
        )
        self.formulas = formulas(scheme, system.gamma, system.kappa)
        wants_exponents = system.is_manufactured or scheme.exponents is not None
        self.start = scheme.start or ("exponents" if wants_exponents else "averaged")
        self.exponents = self._exponents(scheme, system) if self.start == "exponents" else ()
        self.times = np.arange(count) * self.end / self.steps
        self.times[-1] = self.end

        t0 = system.reference_time or 1.0
        self.scales = np.array(
            [1 / self.tau, *((t0 / self.tau) ** f.alpha for f in self.formulas[1:])]
        )
        sums = {formula: formula.partial_sums(count) for formula in set(self.formulas)}
        self._sums = [sums[formula].astype(float) for formula in self.formulas]
        self._weights = np.array([np.diff(sums[f], prepend=0) for f in self.formulas], dtype=float)
        corrections = np.array(
            [starting.starting_weights(f, self.exponents, count) for f in self.formulas]
        )
        if self.start == "none":  # Backward Euler for u_t at the first step: 3/2 - 1/2.
            corrections = np.zeros((len(Term), count, 1))
            corrections[Term.STORAGE, 1] = -0.5
        self.kernels = Kernels(
            self.scales[:, None] * self._weights, self.scales[:, None, None] * corrections
        )
        self._averages: dict[Signal, Array] = {}

    def _exponents(self, scheme: Scheme, system: System) -> tuple[float, ...]:
        known = system.exponents if scheme.exponents is None else scheme.exponents
        if known is None:
            orders = [system.gamma]
            if system.matrices[Term.LEAK][0] or any(
                load.through is Term.LEAK for load in system.loads
            ):
                orders.append(system.kappa)
            if system.varying or any(
                not ld.signal.is_constant or ld.through is None for ld in system.loads
            ):
                orders.append(1.0)
            known = starting.natural_exponents(orders)
            system.notes.append(
                'start = "exponents" guesses the lowest powers of t here, and loses its order on '
                "rough "
                'data or small orders; start = "averaged" does not'
            )
        exponents = starting.merged(known)
        with at("time.start"):
            starting.check_conditioning(exponents)
        if starting.amplifies_rounding(exponents):
            system.notes.append(
                "so many close exponents can amplify rounding to 1e-7 of the solution"
            )
        if len(exponents) > self.steps:
            raise InputError(
                f"time.steps: {len(exponents)} exponents need as many steps. Take more."
            )
        return exponents

    @property
    def coupled(self) -> int:
        """How many first steps are solved together."""
        return int(self.kernels.starting.shape[2])

    def compress(self, lag: int, tolerance: float) -> None:
        """Fit the weights from `lag` on, with a margin below `tolerance` where rounding allows."""
        try:
            tail = fit_tail(self.formulas, self._weights, lag, tolerance / 100)
        except RunError:
            tail = fit_tail(self.formulas, self._weights, lag, tolerance / 4)
        self.use_tail(replace(tail, coefficients=self.scales[:, None] * tail.coefficients))

    def use_tail(self, tail: Tail) -> None:
        """Take this fit of the scaled weights."""
        self.kernels = replace(self.kernels, tail=tail)

    def symbols(self, xi: Array) -> Array:
        """The generating function of each term's weights."""
        return self.scales[:, None] * np.array([formula.symbol(xi) for formula in self.formulas])

    def of_constant(self, term: Term, steps: Array) -> Array:
        """The exact derivative of 1, t^(-α) / Γ(1 - α), at steps after the first."""
        alpha = self.formulas[term].alpha
        factor = self.scales[term] / math.gamma(1 - alpha) if alpha < 1 else 0.0
        result: Array = factor * np.maximum(steps, 1.0) ** -alpha * (steps > 0)
        return result

    def samples(self, signal: Signal) -> Array:
        """A signal at each step's time."""
        with np.errstate(all="ignore"):
            return self._finite(signal, np.append(0.0, signal.values(self.times[1:])))

    def sequence(self, load: Load) -> Array:
        """The factor of a load's vector in each step's equation."""
        signal, term = load.signal, load.through
        start = 0.0
        if self.start == "averaged":
            values = self._averaged(signal)
        elif term is None:
            values = self.samples(signal)
        else:
            start = float(self._finite(signal, np.array([signal.start()]))[0])
            values = self.samples(signal.change())
        if term is None:
            return values
        derivative = self.scales[term] * differentiate(self._sums[term], values)
        derivative += self.kernels.starting[term] @ values[1 : 1 + self.coupled]
        if start:
            derivative += start * self.of_constant(term, np.arange(len(values)))
        return np.asarray(derivative)

    def _averaged(self, signal: Signal) -> Array:
        if signal.is_constant:
            return signal.start() * np.append(0.5, np.ones(self.steps))
        if signal not in self._averages:
            breaks = signal.breaks(self.end + self.tau, self.steps + 1)
            values = hat_averages(signal.values, self.tau, self.steps + 1, breaks)
            if not np.isfinite(values[-1]):  # The last hat reaches past the end; the data need not.
                values[-1] = self.samples(signal)[-1]
            self._averages[signal] = self._finite(signal, values)
        return self._averages[signal]

    def _finite(self, signal: Signal, values: Array) -> Array:
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            raise self.failure(
                int(bad[0]), f"{signal.key} is not finite there. Correct its formula."
            )
        return values

    def failure(self, step: int, reason: object) -> RunError:
        """An error that names a step."""
        return RunError(f"step {step} (t = {self.times[step]:.6g}): {reason}")
