"""What all pictures share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib
from matplotlib.figure import Figure

from cablefx.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.typing import RcKeyType

# A longer name would squeeze the axes. Its end is kept, where paths differ.
_LONGEST_NAME = 48
_DPI = 130
# Labels are set by matplotlib's own mathtext, whatever the user's settings: it needs no LaTeX.
_SETTINGS: dict["RcKeyType", object] = {
    "text.usetex": False,
    "text.parse_math": True,
    "axes.formatter.use_mathtext": True,
    "grid.alpha": 0.3,
}


def plain(text: str) -> str:
    """A user's text as a label: short, and never read as mathematics."""
    if len(text) > _LONGEST_NAME:
        text = "…" + text[1 - _LONGEST_NAME :]
    return text.replace("$", r"\$")


@contextmanager
def canvas(width: float = 7.0, height: float = 4.5) -> Iterator[Figure]:
    """A figure of this size in inches, which needs no display."""
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=(width, height), dpi=_DPI, layout="constrained")


@contextmanager
def saved(path: Path, width: float = 7.0, height: float = 4.5) -> Iterator[Figure]:
    """A figure that is written to `path` when the block ends."""
    with canvas(width, height) as figure:
        yield figure
        figure.savefig(path)


def spans_decades(times: Array) -> bool:
    """Whether half of some ascending times would crowd into the first fifth of a linear axis."""
    later = times[times > 0]
    return len(later) > 1 and bool(later[(len(later) - 1) // 2] < later[-1] / 5)
