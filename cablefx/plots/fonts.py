"""Installed fonts for the characters that the usual font lacks."""

from collections.abc import Iterator
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FaceFlags, FT2Font, StyleFlags
from matplotlib.text import Text


def add_fallbacks(text: Text) -> None:
    """Give a text further font families, until each of its characters is in one that has it."""
    wanted = {ord(letter) for letter in text.get_text() if not letter.isascii()}
    if not wanted:
        return
    usual = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
    missing = frozenset(code for code in wanted if not usual.get_char_index(code))
    if missing:
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *_families(missing)])))


@cache
def _families(missing: frozenset[int]) -> list[str]:
    """Few families that have these characters between them, so that a word keeps one style."""
    offers = [
        (
            {code for code in missing if font.get_char_index(code)},
            font.style_flags == StyleFlags.NORMAL,
            "Sans" in font.family_name,
            path,
            font.family_name,
        )
        for path, font in _installed()
    ]
    families = []
    while offers:
        codes, *_, path, family = max(offers, key=lambda o: (len(o[0] & missing), *o[1:3]))
        if not codes & missing:
            break
        font_manager.fontManager.addfont(path)  # Its own list misses fonts installed since.
        families.append(family)
        missing -= codes
    return families


def _installed() -> Iterator[tuple[str, FT2Font]]:
    """Each font of the system that matplotlib can draw, with its file."""
    for path in sorted(font_manager.findSystemFonts()):
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):  # A damaged font must not cost the picture.
            continue
        # "Last Resort" has a box for every character.
        is_boxes = font.family_name.replace(" ", "").lstrip(".").startswith("LastResort")
        if FaceFlags.SCALABLE in font.face_flags and not is_boxes:
            yield path, font
