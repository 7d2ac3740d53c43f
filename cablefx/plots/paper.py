"""The figures of the paper."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib import colormaps

from cablefx.fractional.stability import positivity_margin
from cablefx.fractional.weights import Formula
from cablefx.plots.style import saved
from cablefx.support.arrays import Array

# FBN's range reaches down to θ = -1/(2α), without bound as α falls. The picture stops here.
_LOWEST_THETA = -5
# Rounding puts zeros of H on either side of 0. Only values below this show as negative, in red.
_NEGATIVE = -1e-3


def positivity(path: Path) -> Path:
    """Draw contours of the positivity function H(α, θ) over the FBN family's range."""
    alphas = np.linspace(0.01, 1, 67)
    edge = -0.5 / alphas
    # A row for each α, from θ = 1 down to the edge of the range.
    theta = np.linspace(1, np.maximum(edge, _LOWEST_THETA), 61, axis=1)
    alpha = np.broadcast_to(alphas[:, None], theta.shape)
    margin = np.vectorize(lambda a, t: positivity_margin(Formula(a, t, "fbn")))(alpha, theta)
    ticks = np.linspace(0, 1, 11)
    levels = [_NEGATIVE, *ticks[1:]]
    colours = colormaps["viridis"].with_extremes(under="red")
    with saved(path, 7, 5) as figure:
        axes = figure.subplots()
        filled = axes.contourf(alpha, theta, margin.round(6), levels, cmap=colours, extend="min")
        axes.plot(alphas, edge, "k--", label=r"$\theta = -1/(2\alpha)$")
        axes.set(xlabel=r"$\alpha$", ylabel=r"$\theta$", xlim=(0, 1), ylim=(_LOWEST_THETA, 1))
        axes.set_title("Positivity of the FBN formula")
        axes.legend(loc="lower right")
        label = r"$H(\alpha, \theta) = \min\,\cos(\arg\,\omega)$"
        figure.colorbar(filled, label=label, ticks=ticks, format="%.1f")
    return path


def error_maps(path: Path, title: str, x: Array, times: Array, errors: Mapping[str, Array]) -> Path:
    """Draw a map of |u - U| over space and time for each of `errors`, of shape (times, x)."""
    with saved(path, 11, 4.3) as figure:
        figure.suptitle(title)
        panels = figure.subplots(1, len(errors))
        for axes, (label, values) in zip(panels, errors.items(), strict=True):
            image = axes.pcolormesh(x, times, values, shading="nearest")
            axes.set(xlabel="$x$", ylabel="$t$", title=label, ylim=(0, times[-1]))
            figure.colorbar(image, label="$|u - U|$")
    return path


def errors_in_time(path: Path, title: str, times: Array, errors: Mapping[str, Array]) -> Path:
    """Draw the L2 error against time."""
    with saved(path) as figure:
        axes = figure.subplots()
        for label, values in errors.items():
            axes.semilogy(times[1:], values[1:], "o-", label=label)
        axes.set(xlabel="$t$", ylabel="$L^2$ error")
        axes.set_title(title, fontsize="medium")
        axes.grid(visible=True)
        axes.legend()
    return path


def solutions(path: Path, title: str, nodes: Array, exact: Array, computed: Array) -> Path:
    """Draw the mesh, and the exact and computed solutions on it.

    `nodes` has the shape (rows, columns, 3), and each solution (rows, columns).
    """
    x = nodes[..., 0]
    y = nodes[..., 1]
    peak = np.abs([exact, computed]).max()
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
            axes.set(
                xlabel="$x$", ylabel="$y$", title=name, aspect="equal", xlim=(0, 1), ylim=(0, 1)
            )
        figure.colorbar(image, ax=panels, label="$u$")
    return path
