"""What all pictures share."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from cablefx.plots.fonts import add_fallbacks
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
def _styled() -> Iterator[None]:
    """Apply our settings, and silence remarks on a glyph or a weight that no font has."""
    log = logging.getLogger("matplotlib.font_manager")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            yield
    finally:
        log.setLevel(level)


class Picture(Figure):
    """A figure that looks the same whenever it is drawn, and shows in a notebook without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        """Draw in our style, with fonts that have the characters of each label."""
        with _styled():
            for text in self.findobj(Text):
                add_fallbacks(text)
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


@contextmanager
def canvas(width: float = 7.0, height: float = 4.5) -> Iterator[Figure]:
    """A figure of this size in inches, which needs no display."""
    with _styled():
        yield Picture(figsize=(width, height), dpi=_DPI, layout="constrained")


@contextmanager
def saved(path: Path | None, width: float = 7.0, height: float = 4.5) -> Iterator[Figure]:
    """A figure that is written to `path`, if one is given, when the block ends."""
    with canvas(width, height) as figure:
        yield figure
        if path is not None:
            figure.savefig(path)


def spans_decades(times: Array) -> bool:
    """Whether half of some ascending times would crowd into the first fifth of a linear axis."""
    later = times[times > 0]
    return len(later) > 1 and bool(later[(len(later) - 1) // 2] < later[-1] / 5)
