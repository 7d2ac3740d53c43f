"""From a file of any known format to a series."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cablefx.support.errors import at
from cablefx.support.textfile import read_text, require_file
from cablefx.tables import abf, nwb
from cablefx.tables.series import LARGEST_MB, Series, parse_series
from cablefx.tables.sweeps import series_from
from cablefx.tables.units import Quantity

_SIGNATURE_BYTES = 4
_BINARY = {
    **dict.fromkeys(abf.SIGNATURES, abf.abf_sweeps),
    **dict.fromkeys(nwb.SIGNATURES, nwb.nwb_sweeps),
}


def read_series(
    path: Path,
    quantity: Quantity,
    *,
    column: str | int | None = None,
    units: Sequence[str] | None = None,
    convert_units: bool = False,
    allow_gaps: bool = False,
) -> Series:
    """Read a quantity against time from a file of any format. See `parse_series` for the rest."""
    options: dict[str, Any] = {
        "column": column,
        "units": units,
        "convert_units": convert_units,
        "allow_gaps": allow_gaps,
    }
    if open_sweeps := _BINARY.get(_signature(path)):
        with at(path), open_sweeps(path) as sweeps:
            return series_from(sweeps, quantity, **options)
    text = read_text(path, LARGEST_MB)
    with at(path):
        return parse_series(text, quantity, **options)


def _signature(path: Path) -> bytes:
    require_file(path)
    try:
        with path.open("rb") as file:
            return file.read(_SIGNATURE_BYTES)
    except OSError:
        return b""  # The reader of text words the failure.
