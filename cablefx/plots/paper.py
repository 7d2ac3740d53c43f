"""The figures of the paper."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib import colormaps

from cablefx.fractional.stability import positivity_margin
from cablefx.fractional.weights import Formula
from cablefx.plots.style import saved
from cablefx.support.arrays import Array


def positivity(path: Path) -> Path:
    """Contours of H(α, θ) over FBN's range, down to θ = -5."""
    alpha = np.linspace(0.01, 1, 67)[:, None] * np.ones(61)
    theta = 1 + np.linspace(0, 1, 61) * (np.maximum(-0.5 / alpha, -5) - 1)
    margin = np.vectorize(lambda a, t: positivity_margin(Formula(a, t, "fbn")))(alpha, theta)
    with saved(path, 7, 5) as figure:
        axes = figure.subplots()
        levels = np.linspace(0, 1, 11)
        # Rounding puts zeros on either side of 0; truly negative values would show in red.
        colours = colormaps["viridis"].with_extremes(under="red")
        filled = axes.contourf(
            alpha, theta, margin.round(6), np.append(-1e-3, levels[1:]), cmap=colours, extend="min"
        )
        axes.plot(alpha[:, -1], -0.5 / alpha[:, -1], "k--", label="θ = −1/(2α)")
        axes.set(
            xlabel="α", ylabel="θ", xlim=(0, 1), ylim=(-5, 1), title="Positivity of the FBN formula"
        )
        axes.legend(loc="lower right")
        figure.colorbar(filled, label="H(α, θ) = min cos(arg ω)", ticks=levels, format="%.1f")
    return path


def error_maps(path: Path, title: str, x: Array, times: Array, errors: Mapping[str, Array]) -> Path:
    """|u - U| over space and time."""
    with saved(path, 11, 4.3) as figure:
        figure.suptitle(title)
        for axes, (label, values) in zip(
            figure.subplots(1, len(errors)), errors.items(), strict=True
        ):
            image = axes.pcolormesh(x, times, values, shading="nearest")
            axes.set(xlabel="x", ylabel="t", title=label, ylim=(0, times[-1]))
            figure.colorbar(image, label="|u − U|")
    return path


def errors_in_time(path: Path, title: str, times: Array, errors: Mapping[str, Array]) -> Path:
    """The L2 error at each step."""
    with saved(path) as figure:
        axes = figure.subplots()
        for label, values in errors.items():
            axes.semilogy(times[1:], values[1:], "o-", label=label)
        axes.set(xlabel="t", ylabel="L2 error")
        axes.set_title(title, fontsize="medium")
        axes.grid(visible=True)
        axes.legend()
    return path


def solutions(path: Path, title: str, nodes: Array, exact: Array, computed: Array) -> Path:
    """The mesh, and the exact and computed solutions on it. Arrays are indexed by grid position."""
    x, y, peak = nodes[..., 0], nodes[..., 1], np.abs([exact, computed]).max()
    with saved(path, 12, 4.2) as figure:
        figure.suptitle(title)
        mesh, *panels = figure.subplots(1, 3)
        mesh.plot(x, y, x.T, y.T, color="k", linewidth=0.4)
        for axes, values in zip(panels, (exact, computed), strict=True):
            image = axes.pcolormesh(
                x, y, values, shading="gouraud", cmap="RdBu_r", vmin=-peak, vmax=peak
            )
        names = (f"mesh of {len(x) - 1} × {len(x) - 1} cells", "exact", "computed")
        for axes, name in zip((mesh, *panels), names, strict=True):
            axes.set(xlabel="x", ylabel="y", title=name, aspect="equal", xlim=(0, 1), ylim=(0, 1))
        figure.colorbar(image, ax=panels, label="u")
    return path
