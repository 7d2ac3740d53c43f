"""The kinds of file that hold a cell."""

import gzip
import io
import zlib
from pathlib import Path

from cablefx.neuron.swc import parse_swc
from cablefx.neuron.tracing import Tracing
from cablefx.support.diagnostics import Diagnostics
from cablefx.support.errors import InputError, at
from cablefx.support.textfile import decode, read_bytes

CELL_FILES = (".swc", ".eswc", ".swc.gz", ".asc")
LARGEST_MB = 200
_GZIP_MARK = b"\x1f\x8b"


def is_cell_file(name: str) -> bool:
    """Whether a file's name ends as a cell's does, in any letter case."""
    return name.strip().lower().endswith(CELL_FILES)


def read_tracing(path: Path, diagnostics: Diagnostics) -> Tracing:
    """Read the points of an SWC or Neurolucida file."""
    data = read_bytes(path, LARGEST_MB)
    with at(path):
        # By content, since a browser may unpack a download and keep its name.
        text = decode(_unpacked(data) if data.startswith(_GZIP_MARK) else data)
        if path.suffix.lower() != ".asc":
            return parse_swc(text)
        from cablefx.neuron.asc import parse_asc

        return parse_asc(text, diagnostics)


def _unpacked(data: bytes) -> bytes:
    limit = int(LARGEST_MB * 1e6)
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            content = stream.read(limit + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("the packed file is damaged or cut short. Fetch it again.") from None
    if len(content) > limit:
        raise InputError(
            f"unpacked, the file is past the limit of {LARGEST_MB:g} MB for its kind. Check that "
            "it is the right file, or make it smaller."
        )
    return content
