"""Text, as people type and paste it, to Python's syntax tree. The tree is read and never run."""

import ast
import re
import unicodedata
import warnings
from dataclasses import dataclass

from cablefx.support.errors import InputError

DEEPEST = 50
# Python nests a flat sum or product, and gives up near 1,500 operands. It gets pieces this long.
LONGEST_PIECE = 100

_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)[eE][+-]\d+|[\w.]+|\*\*|//|[<>=!]=|\S")
# These bind more loosely than + and -, so a new sum starts after each.
_SEPARATORS = frozenset(", < > <= >= == != = & | and or not".split())
_SIGNS = str.maketrans(
    {"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "÷": "/", "∕": "/", "\u200b": ""}
    | dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("\n\r\t", " ")
)


def syntax_of(text: str) -> ast.expr:
    """The syntax tree of one formula."""
    source = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"**(\g<0>)", text)
    source = unicodedata.normalize("NFKC", source).translate(_SIGNS).strip()
    source = re.sub(r"\blambda\b", "λ", source)
    if stray := re.search(r"[^\w\s.,()+\-*/%<>=!&|]", source):
        raise InputError(f"{stray[0]!r} is not allowed. Use numbers, names, ( ) and + - * / ^.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return _in_pieces(source)
    except (RecursionError, MemoryError):
        raise too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise too_deep() from None
        if source.count("(") != source.count(")"):
            raise InputError("the parentheses do not match. Add the missing one.") from None
        raise InputError(
            "this is not a complete formula. Write every operator, as in 2*pi*x."
        ) from None


def too_deep() -> InputError:
    """Make the error for a formula that is nested past the limit."""
    return InputError(f"it is nested too deeply (the limit is {DEEPEST} levels). Simplify it.")


@dataclass
class _Level:
    """Inside one pair of parentheses: at which tokens the current sum and its last term start."""

    sum_start: int
    term_start: int
    operators: int = 0


def _in_pieces(source: str) -> ast.expr:
    """Parse `source`. The front of each long chain is parsed apart, and a name holds its place."""
    unused = "_" * (1 + max(map(len, re.findall("_+", source)), default=0))
    pieces: dict[str, ast.expr] = {}

    def parsed(tokens: list[str]) -> ast.expr:
        tree = ast.parse(" ".join(tokens), mode="eval").body
        for part in list(ast.walk(tree)):
            if isinstance(part, ast.BinOp) and isinstance(part.left, ast.Name):
                part.left = pieces.get(part.left.id, part.left)
        return tree

    tokens: list[str] = []
    levels = [_Level(0, 0)]
    for token in _TOKEN.findall(source):
        level = levels[-1]
        follows_operand = (
            bool(tokens) and tokens[-1] not in _SEPARATORS and re.match(r"[\w.)]", tokens[-1])
        )
        is_additive = token in ("+", "-")
        if follows_operand and (is_additive or token in ("*", "/")):
            level.operators += 1
            if level.operators > LONGEST_PIECE:
                start = level.sum_start if is_additive else level.term_start
                name = f"{unused}{len(pieces)}"
                pieces[name] = parsed(tokens[start:])
                tokens[start:] = [name]
                if start == level.sum_start:
                    level.operators = 0
            if is_additive:
                level.term_start = len(tokens) + 1
        tokens.append(token)
        if token == "(":
            levels.append(_Level(len(tokens), len(tokens)))
        elif token == ")" and len(levels) > 1:
            levels.pop()
        elif token in _SEPARATORS:
            levels[-1] = _Level(len(tokens), len(tokens))
    return parsed(tokens) if pieces else ast.parse(source, mode="eval").body
