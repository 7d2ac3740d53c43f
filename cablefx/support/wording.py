"""Counts and lists as messages word them."""


def counted(count: int, noun: str) -> str:
    """A number with its noun: "1 cell", "1,200 cells"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(words: list[str], most: int = 6) -> str:
    """The first few of `words`, and how many more there are."""
    shown = ", ".join(words[:most])
    return shown if len(words) <= most else f"{shown} and {len(words) - most:,} more"
