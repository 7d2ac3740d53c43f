"""The forms in which users give functions of time and of space.

An expression stays text, because its value changes with the orders and the parameters.
"""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Literal

import numpy as np
import ufl

from cablefx.expressions.parse import parse
from cablefx.expressions.tree import Node
from cablefx.model.validation import validation_context
from cablefx.model.values import Check, by_region, constant, is_number
from cablefx.support.errors import InputError, excerpt

type GivenSignal = float | str | Callable[..., object]
# Only a membrane gives a `Node`, once it has converted its units.
type GivenProfile = float | str | Node | Callable[..., object] | Mapping[str, GivenProfile]
type GivenData = GivenProfile | tuple[tuple[GivenSignal, GivenProfile], ...]
type Arguments = Literal["x", "t", "xt", "tx"]

# Coefficients are multiplied together and by powers of the step, which must not overflow.
LARGEST_COEFFICIENT = 1e100


def is_ufl(value: object) -> bool:
    """Whether `value` is a UFL expression, or a DOLFINx function or constant."""
    return isinstance(value, ufl.core.expr.Expr)


def arguments_of(function: Callable[..., object]) -> Arguments:
    """Which of x and t a user's function takes, in order: x first, unless it names t first."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (ValueError, TypeError):  # Built-in functions need not tell.
        return "x"
    needed = [p for p in parameters if p.default is p.empty or p.name == "t"]
    names = [p.name for p in needed if p.kind <= p.POSITIONAL_OR_KEYWORD]
    takes_any = any(p.kind == p.VAR_POSITIONAL for p in parameters)
    if not names and not takes_any:  # Its arguments all have defaults, if it has any.
        names = [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD][:1]
    by_keyword = any(p.kind == p.KEYWORD_ONLY and p.default is p.empty for p in parameters)
    if len(names) > 2 or by_keyword or not (names or takes_any):
        raise InputError("the function must take x, or t, or both. Give others default values.")
    if len(names) == 2:
        return "tx" if names[0] in ("t", "time") else "xt"
    return "t" if names in (["t"], ["time"]) else "x"


def _formula(value: object, variables: str) -> float | str:
    if not isinstance(value, str):
        return constant(value)
    parse(value, validation_context().names, variables)
    return value


def _ufl_number(value: ufl.core.expr.Expr) -> float:
    """The present value of UFL that is made of numbers and DOLFINx constants."""
    leaves = ufl.corealg.traversal.traverse_unique_terminals(value)
    fixed = (ufl.Constant, ufl.constantvalue.ConstantValue, ufl.core.multiindex.MultiIndex)
    if value.ufl_shape or not all(isinstance(leaf, fixed) for leaf in leaves):
        raise InputError("this UFL expression is no single number. Give one, or a function of t.")
    try:
        return constant(float(value))
    except (TypeError, ArithmeticError):
        raise InputError("this UFL expression has no real value. Give a number.") from None


def signal(value: object) -> GivenSignal:
    """Validate data that vary in time: a number, an expression, a UFL constant or a function."""
    if is_ufl(value):
        _ufl_number(value)
        # Not the number itself: a Constant may get a new value between solves.
        return lambda t: np.full(np.shape(t), _ufl_number(value))
    if not callable(value):
        return _formula(value, "t")
    if len(arguments_of(value)) > 1:
        raise InputError("the function takes two arguments. Give one of t alone.")
    return value


def profile(value: object, item: Callable[[object], object] | None = None) -> GivenProfile:
    """Validate data that vary in space: a number, expression, UFL or function, perhaps by region.

    Args:
        item: A further check of each number.
    """
    return by_region(value, lambda entry: _single_profile(entry, item))


def parts_of(given: GivenProfile) -> list[GivenProfile]:
    """The entries of a profile's table by region, or the profile itself if it is no table."""
    return list(given.values()) if isinstance(given, Mapping) else [given]


def _single_profile(value: object, item: Callable[[object], object] | None) -> GivenProfile:
    if is_ufl(value) and callable(value):
        if value.ufl_shape or ufl.algorithms.extract_arguments(value):  # type: ignore[attr-defined]
            raise InputError(
                "this UFL expression is no scalar field. Give one with a single value."
            )
        return value
    if callable(value):
        if arguments_of(value) != "x":
            raise InputError("the function takes t. Here it must be a function of x alone.")
        return value
    if item and is_number(value):
        item(constant(value))
    return _formula(value, "xyz")


def data(value: object, words: tuple[str, ...] = ()) -> GivenData:
    """Validate data that vary in space and time, in any form, or one of some special `words`."""
    if isinstance(value, str):
        word = value.strip().casefold()
        return word if word in words else _formula(value, "xyzt")
    if isinstance(value, list | tuple):
        if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in value):
            raise InputError(
                f"{excerpt(value)} is not a number. Give one, an expression, or a list of pairs "
                "(function of t, function of space)."
            )
        return tuple((signal(of_time), profile(of_space)) for of_time, of_space in value)
    if callable(value) and not is_ufl(value):
        arguments_of(value)
        return value
    return profile(value)


def _check_sign(number: object, *, may_be_zero: bool) -> None:
    assert isinstance(number, float)
    if not (0 <= number <= LARGEST_COEFFICIENT and (number or may_be_zero)):
        interval = f"{'[' if may_be_zero else '('}0, {LARGEST_COEFFICIENT:g}]"
        raise InputError(f"{number:g} is out of range. Give a number in {interval}.")


def positive_profile(value: object) -> GivenProfile:
    """Validate data that vary in space, and refuse any plain number that is not positive."""
    return profile(value, partial(_check_sign, may_be_zero=False))


AnySignal = Annotated[GivenSignal, Check(signal)]
AnyProfile = Annotated[GivenProfile, Check(profile)]
AnyData = Annotated[GivenData, Check(data)]
# Values of u may be taken from the exact solution.
Level = Annotated[GivenData, Check(partial(data, words=("exact",)))]
Source = Annotated[GivenData, Check(partial(data, words=("manufactured",)))]
# Only the mesh can tell the sign of a coefficient that is not a number.
PositiveProfile = Annotated[GivenProfile, Check(positive_profile)]
NonnegativeProfile = Annotated[
    GivenProfile, Check(partial(profile, item=partial(_check_sign, may_be_zero=True)))
]
