"""The forms in which users give a reaction F(u, x, t)."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Literal

from cablefx.expressions.parse import parse
from cablefx.expressions.tree import Node
from cablefx.model.data import is_ufl
from cablefx.model.validation import validation_context
from cablefx.model.values import Check, by_region, constant
from cablefx.support.errors import InputError

type GivenReaction = float | str | Callable[..., object] | Mapping[str, float | str]
type Arguments = Literal["u", "ux", "ut", "uxt", "utx"]


def parse_reaction(text: str, names: Mapping[str, Node]) -> Node:
    """Parse a reaction's text into an expression tree, in which u is the solution."""
    if "u" in names:
        raise InputError("u is the solution here, but also a parameter. Rename parameters.u.")
    return parse(text, {**names, "u": Node("u")}, "uxyzt")


def reaction_arguments(function: Callable[..., object]) -> Arguments:
    """Which of u, x and t a user's reaction takes: in that order, unless it names t second."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (ValueError, TypeError):  # Built-in functions need not tell.
        return "u"
    positional = [p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
    names = [p.name for p in positional if p.default is p.empty or p.name in ("u", "x", "t")]
    takes_u = bool(positional) or any(p.kind == p.VAR_POSITIONAL for p in parameters)
    by_keyword = any(p.kind == p.KEYWORD_ONLY and p.default is p.empty for p in parameters)
    is_in_order = names == [p.name for p in positional[: len(names)]] and "u" not in names[1:]
    if len(names) > 3 or by_keyword or not takes_u or not is_in_order:
        raise InputError(
            "the function must be f(u), f(u, x) or f(u, x, t). Put other arguments last, with "
            "default values."
        )
    if len(names) < 2:
        return "u"
    if names[1] in ("t", "time"):
        return "ut" if len(names) == 2 else "utx"
    return "ux" if len(names) == 2 else "uxt"


def _formula(value: object) -> float | str:
    if not isinstance(value, str):
        return constant(value)
    parse_reaction(value, validation_context().names)
    return value


def _reaction(value: object) -> GivenReaction:
    if is_ufl(value):
        raise InputError("UFL cannot serve here. Give an expression in u, or a function f(u).")
    if callable(value):
        reaction_arguments(value)
        return value
    return by_region(value, _formula)


AnyReaction = Annotated[GivenReaction, Check(_reaction)]
