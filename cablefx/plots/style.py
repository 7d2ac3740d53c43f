"""What all pictures share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure


def plain(text: str) -> str:
    """A user's text as a label: short, and never read as mathematics."""
    return (text if len(text) <= 48 else "…" + text[-47:]).replace("$", r"\$")


@contextmanager
def canvas(width: float = 7.0, height: float = 4.5) -> Iterator[Figure]:
    """A figure of this size in inches, which needs no display."""
    with (
        matplotlib.rc_context({"text.usetex": False, "grid.alpha": 0.3}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=(width, height), dpi=130, layout="constrained")


@contextmanager
def saved(path: Path, width: float = 7.0, height: float = 4.5) -> Iterator[Figure]:
    """A figure that is written to `path` when the block ends."""
    with canvas(width, height) as figure:
        yield figure
        figure.savefig(path)
