"""The ways in which work ends early, and help in wording them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

# Comparing words costs the product of their lengths, so only so many characters are compared.
_LONGEST_WORD = 100
# A longer list of names would bury the message.
_MOST_LISTED = 40


class InputError(ValueError):
    """The input is wrong. The message names the place and the cure."""


class RunError(RuntimeError):
    """A valid run could not go on. The message names the step or the file."""


class WriteError(RunError):
    """A result could not be written. The work may go on once there is room."""


class StoppedError(Exception):
    """A signal stopped the work, on all ranks together. The message says what was kept."""


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put `place` (a file, a key) in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def excerpt(text: object, length: int = 60) -> str:
    """Quote a user's text on one short line."""
    plain = str(text)
    return repr(plain if len(plain) <= length else plain[: length - 3] + "...")


def suggestion(word: str, known: Iterable[str]) -> str:
    """Name the nearest of `known`, or list them if none is near."""
    by_folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold()[:_LONGEST_WORD], by_folded, n=1)
    if near:
        return f"Did you mean '{by_folded[near[0]]}'?"
    names = list(by_folded.values())
    if not names:
        return "There are none to choose from."
    more = ", ..." if len(names) > _MOST_LISTED else ""
    return f"Choose from: {', '.join(names[:_MOST_LISTED])}{more}."


def choice(word: object, known: Iterable[str]) -> str:
    """Return the member of `known` that `word` spells, in any letter case."""
    options = list(known)
    folded = str(word).strip().casefold()
    if folded not in options:
        hint = suggestion(folded, options)
        cure = hint if hint.endswith("?") else "Choose one of them."
        raise InputError(f"{excerpt(word)} is not one of {', '.join(options)}. {cure}")
    return folded
