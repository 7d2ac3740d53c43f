"""Pictures of a convergence study and of a formula."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.ticker import NullLocator

from cablefx.fractional.weights import Formula
from cablefx.plots.style import saved


def convergence(
    path: Path,
    counts: Sequence[int],
    errors: Sequence[float],
    order: int,
    labels: tuple[str, str, str],
) -> None:
    """Errors on logarithmic axes, beside the slope of `order`. `labels`: x, y, title."""
    shown = np.maximum(errors, 1e-300)
    with saved(path, 6, 4.5) as figure:
        axes = figure.subplots()
        axes.loglog(counts, shown, "o-", label=labels[1])
        axes.loglog(
            counts,
            0.6 * shown[0] * 0.5 ** (order * np.arange(len(counts))),
            "k--",
            label=f"order {order}",
        )
        axes.set_xticks(counts, [f"{count:,}" for count in counts], rotation=30 * (len(counts) > 6))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set(xlabel=labels[0], ylabel=labels[1], title=labels[2])
        axes.grid(visible=True)
        axes.legend()


def formula_panels(path: Path, formula: Formula) -> None:
    """The decay of the weights, Re ω on the unit circle, and the region of stability."""
    angles = np.linspace(0, np.pi, 2001)[:-1]
    symbol = formula.symbol(np.exp(1j * angles))
    with saved(path, 13, 4.2) as figure:
        figure.suptitle(
            f"{formula.family.upper()} formula, α = {formula.alpha:g}, θ = {formula.theta:g}"
        )
        decay, real, region = figure.subplots(1, 3)
        weights = formula.weights(1000)
        decay.loglog(np.flatnonzero(weights) + 1, np.abs(weights[weights != 0]), ".")
        decay.set(xlabel="k + 1", ylabel="|ω_k|", title="Weights")
        real.plot(angles / np.pi, symbol.real)
        real.axhline(0, color="k", linewidth=0.8)
        real.set(xlabel="x / π", ylabel="Re ω(exp(ix))", title="Positivity")
        outline = np.concatenate([symbol, symbol[::-1].conj()])
        region.fill(outline.real, outline.imag, alpha=0.3, edgecolor="C0")
        region.axvline(0, color="k", linewidth=0.8)
        region.set(xlabel="Re λτ^α", ylabel="Im λτ^α", title="D^α u = λu: unstable where shaded")
        region.set_aspect("equal", adjustable="datalim")
