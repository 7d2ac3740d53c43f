"""Pictures of a convergence study and of a formula."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from cablefx.fractional.weights import Formula
from cablefx.plots.style import saved
from cablefx.support.arrays import Array

# A logarithmic axis cannot show an error of 0.
_SMALLEST_ERROR = 1e-300
# The line of the expected order starts at this share of the first error, so as not to hide it.
_GUIDE_OFFSET = 0.6
# More labels than this overlap unless they slant.
_MOST_LEVEL_TICKS = 6
# Three decades show the weights' power law, and this many angles give a smooth outline.
_WEIGHTS = 1000
_ANGLES = 2000


def convergence(
    path: Path,
    counts: Sequence[int],
    errors: Sequence[float],
    order: int,
    *,
    xlabel: str,
    ylabel: str,
    title: str,
) -> None:
    """Draw errors against counts of steps or unknowns, beside a line of the expected order."""
    shown = np.maximum(errors, _SMALLEST_ERROR)
    guide = _GUIDE_OFFSET * shown[0] * 0.5 ** (order * np.arange(len(counts)))
    slant = 30 if len(counts) > _MOST_LEVEL_TICKS else 0
    with saved(path, 6, 4.5) as figure:
        axes = figure.subplots()
        axes.loglog(counts, shown, "o-", label=ylabel)
        axes.loglog(counts, guide, "k--", label=f"order {order}")
        axes.set_xticks(counts, [f"{count:,}" for count in counts], rotation=slant)
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set(xlabel=xlabel, ylabel=ylabel, title=title)
        axes.grid(visible=True)
        axes.legend()


def formula_panels(path: Path, formula: Formula) -> None:
    """Draw a formula's weights, Re ω on the unit circle, and its region of stability."""
    # Without π itself, where ω can have a pole.
    angles = np.linspace(0, np.pi, _ANGLES, endpoint=False)
    symbol = formula.symbol(np.exp(1j * angles))
    parameters = rf"$\alpha$ = {formula.alpha:g}, $\theta$ = {formula.theta:g}"
    with saved(path, 13, 4.2) as figure:
        figure.suptitle(f"{formula.family.upper()} formula, {parameters}")
        decay, positivity, region = figure.subplots(1, 3)
        _decay(decay, formula.weights(_WEIGHTS))
        _positivity(positivity, angles, symbol)
        _region(region, symbol)


def _decay(axes: Axes, weights: Array) -> None:
    k = np.flatnonzero(weights)
    axes.loglog(k + 1, np.abs(weights[k]), ".")
    axes.set(xlabel="$k + 1$", ylabel=r"$|\omega_k|$", title="Weights")


def _positivity(axes: Axes, angles: Array, symbol: Array) -> None:
    axes.plot(angles / np.pi, symbol.real)
    axes.axhline(0, color="k", linewidth=0.8)
    axes.set(xlabel=r"$x / \pi$", ylabel=r"$\mathrm{Re}\ \omega(e^{ix})$", title="Positivity")


def _region(axes: Axes, symbol: Array) -> None:
    """Draw the region of stability from `symbol`, which is ω on the unit circle's upper half."""
    outline = np.concatenate([symbol, symbol[::-1].conj()])
    axes.fill(outline.real, outline.imag, alpha=0.3, edgecolor="C0")
    axes.axvline(0, color="k", linewidth=0.8)
    axes.set_xlabel(r"$\mathrm{Re}\ \lambda\tau^\alpha$")
    axes.set_ylabel(r"$\mathrm{Im}\ \lambda\tau^\alpha$")
    axes.set_title(r"$D^\alpha u = \lambda u$: unstable where shaded")
    axes.set_aspect("equal", adjustable="datalim")
