"""The units that the comments of an SWC file state.

The format has no field for them, so each program has its own words:

    # Meta: {"id": "7", "units": "8 nanometer"}      navis
    # All positions and radii in µm                  SNT
    # Voxel separation (x,y,z): 0.3, 0.3, 1.0        SNT
    # SCALE 1.33 1.33 2.5                            the original SWC header
    # id type x(nm) y(nm) z(nm) radius(um) parent    column names
"""

import re
from collections.abc import Iterable
from dataclasses import replace

from cablefx.neuron.tracing import StatedUnits

_METRE = r"met(?:er|re)s?"
_MICROMETRES_PER_UNIT = {
    rf"nm|nano{_METRE}": 1e-3,
    rf"[uμ]m|microns?|micro{_METRE}": 1.0,  # Folding the case turns the sign µ into the letter μ.
    rf"mm|milli{_METRE}": 1e3,
    rf"cm|centi{_METRE}": 1e4,
    rf"m|{_METRE}": 1e6,
}
_UNIT = rf"(?<![^\W\d_])(?:{'|'.join(_MICROMETRES_PER_UNIT)})(?![\w/^²])"
_NUMBER = r"(?>(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_FILLER = r"""[\s:="'(\[]*"""
_BETWEEN = r"""[\s,x×*"')\]-]*"""
# Such as "nm", "8 nm", "4x4x40 nm" and "['4 nm', '4 nm', '40 nm']".
_LENGTH = rf"(?:{_NUMBER}{_BETWEEN}(?:{_UNIT}{_BETWEEN})?){{0,3}}{_UNIT}"
_TRIPLE = rf"(?:{_NUMBER}[\s,x×]*){{1,3}}"
_PIXELS = r"(?:voxel|pixel|px)s?\b"
_XYZ = r"(?:\(?x[, ]*y[, ]*z\)?)"
_LINK = rf"(?:{_FILLER}\b(?:are|is|all|given|expressed|measured|stored|in|of|units?)\b)*{_FILLER}"
_POSITIONS = rf"(?:coordinates?|coords?|positions?|lengths|sizes|dimensions|values|{_XYZ}|x)"
_RADII = r"(?:radius|radii|r)"
_WORD_START = r"(?<![a-z])"
# A number counts only after "in" or "units": "radius 8 um" gives a size, and not a unit.
_IN = rf"_?(?:{_LINK}(?:in|units?)\b{_LINK}|{_LINK}(?![\d.]))"
_VOXEL = rf"(?:(?:voxel|pixel)[ _]?(?:size|separation|spacing)|resolution)\s*{_XYZ}?{_LINK}"

_OF_POSITIONS = re.compile(
    rf"{_WORD_START}(?:(?:units?|^in)\b{_LINK}|{_POSITIONS}(?:,? (?:and )?{_RADII})?{_IN})"
    rf"({_LENGTH}|{_PIXELS})"
)
_OF_RADII = re.compile(rf"{_WORD_START}{_RADII}{_IN}({_LENGTH})")
_VOXEL_SIZE = re.compile(
    rf"(?:{_VOXEL}|{_PIXELS}{_LINK}(?=[\d.]))({_LENGTH}[\s:=)\]]*(?:{_TRIPLE})?|{_TRIPLE}$)"
)
_SIZED_VOXELS = re.compile(rf"(?<![\w.])(?=\d)({_LENGTH})[ /-]?{_PIXELS}")
_SCALE = re.compile(rf"^scale{_FILLER}({_TRIPLE}(?:{_UNIT})?)$")
# NeuroMorpho.org's files are in µm. Their SCALE line records a correction for shrinkage.
_STANDARDISED = re.compile(r"stdswc|swcfix|neuromorpho|shrinkage_correction\s+\d")
_LONGEST_LINE = 1000  # Longer comments are data, and would be slow to search.


def stated_units(comments: Iterable[str]) -> StatedUnits | None:
    """The units that comment lines state, or None if they state none."""
    lines = [" ".join(line[:_LONGEST_LINE].casefold().strip("#,; \t").split()) for line in comments]
    # "Voxel size (x,y,z) in nm" and "radius units: nm" say nothing of the coordinates.
    others = rf"{_VOXEL}|(?<!and ){_WORD_START}{_RADII}[ _]units?"
    positions = _first(_OF_POSITIONS, [re.sub(others, "|", line) for line in lines])
    radii = _first(_OF_RADII, lines)
    voxel = _first(_VOXEL_SIZE, lines) or _first(_SIZED_VOXELS, lines)

    # SNT writes a separation of 1 for an image that has no calibration.
    if positions and positions.axes is None and voxel and voxel.axes != (1, 1, 1):
        positions = replace(voxel, text=f"{positions.text}, {voxel.text}")
    if positions and radii and radii.axes and radii.axes != positions.axes:
        return replace(positions, text=f"{positions.text}, {radii.text}", radii=radii.axes[0])
    if positions:
        return positions
    if radii and radii.axes and radii.axes[0] != 1:
        return replace(radii, axes=(1.0, 1.0, 1.0), radii=radii.axes[0])

    for hint in (_first(_SCALE, lines), voxel):
        if hint and hint.axes != (1, 1, 1):
            is_applied = any(_STANDARDISED.search(line) for line in lines)
            return replace(hint, is_binding=False, is_applied=is_applied)
    return None


def _first(pattern: re.Pattern[str], lines: list[str]) -> StatedUnits | None:
    """The first statement of a unit that `pattern` finds. The pattern's group holds the length."""
    for match in filter(None, map(pattern.search, lines)):
        text = re.sub(r"""["']""", "", match[0]).strip()
        if re.fullmatch(_PIXELS, match[1]):
            return StatedUnits(text, axes=None)
        axes = _micrometres(match[1])
        if all(0 < size < float("inf") for size in axes):
            return StatedUnits(text, axes)
    return None


def _micrometres(length: str) -> tuple[float, ...]:
    """A length such as "4x4x40 nm" in µm along three axes. With no unit it is in µm."""
    unit = re.search(_UNIT, length)
    factor = next(
        factor
        for names, factor in _MICROMETRES_PER_UNIT.items()
        if re.fullmatch(names, unit[0] if unit else "um")
    )
    numbers = [float(number) for number in re.findall(_NUMBER, length)] or [1.0]
    numbers += numbers[-1:] * (3 - len(numbers))
    # Rounded, so that "9 nm" gives the very mesh that mesh.scale = 0.009 does.
    return tuple(float(f"{number * factor:.12g}") for number in numbers)
