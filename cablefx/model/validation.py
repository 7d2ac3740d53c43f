"""Frozen dataclasses that pydantic validates, with each fault worded as one `InputError`."""

import dataclasses
import re
from abc import ABCMeta
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar, NoReturn, cast, dataclass_transform

import pydantic
from pydantic_core import ArgsKwargs, ErrorDetails

from cablefx.expressions.tree import Node
from cablefx.support.errors import InputError, excerpt, suggestion


@dataclass(frozen=True)
class ValidationContext:
    """What the values that are being validated may refer to.

    Attributes:
        names: The named constants that expressions may use.
        folder: Where relative paths start.
        homes: The section of a case file in which each key belongs, for advice.
    """

    names: Mapping[str, Node] = field(default_factory=dict)
    folder: Path = Path()
    homes: Mapping[str, str] = field(default_factory=dict)


_context: ContextVar[ValidationContext | None] = ContextVar("validation_context", default=None)


def validation_context() -> ValidationContext:
    """Return the context of the validation in progress."""
    return _context.get() or ValidationContext()


@contextmanager
def within(changed: ValidationContext) -> Iterator[None]:
    """Validate the objects that the block constructs in the given context."""
    token = _context.set(changed)
    try:
        yield
    finally:
        _context.reset(token)


def with_names(names: Mapping[str, Node]) -> AbstractContextManager[None]:
    """Let the expressions in the block use `names`."""
    return within(replace(validation_context(), names=names))


def folded(table: object, known: Iterable[str]) -> dict[str, object]:
    """Return a table with its keys, which may be in any letter case, spelled as in `known`."""
    keys = list(known)
    if not isinstance(table, Mapping):
        raise InputError(
            f"this must be one table, with keys such as {keys[0]}. Correct its [heading], or in "
            "Python give a dictionary."
        )
    result: dict[str, object] = {}
    for key, value in table.items():
        name = str(key).strip().casefold()
        if name not in keys:
            home = validation_context().homes.get(name)
            hint = f"It belongs under [{home}]." if home else suggestion(str(key), keys)
            raise InputError(f"unknown key {excerpt(key)}. {hint}")
        if name in result:
            raise InputError(
                f"{excerpt(key)} is given twice, in different letter case. Remove one."
            )
        result[name] = value
    return result


class FrozenDict[K, V](dict[K, V]):
    """A table inside a model object. Unlike a mapping proxy, it can be pickled."""

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("this table is frozen. Make a changed object with dataclasses.replace.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[K, V]]]:
        return FrozenDict, (dict(self),)


class _Explaining(ABCMeta):
    """Turns pydantic's errors into `InputError`. A metaclass, as pydantic replaces `__init__`."""

    def __call__(cls, *args: object, **kwargs: object) -> object:
        table = cast(type[CaseTable], cls)
        with table._prepared(kwargs), _explained(table):
            return super().__call__(*args, **kwargs)


class CaseTable(metaclass=_Explaining):
    """The base of all model objects. Inside another, one may be given as a dictionary.

    Attributes:
        section: The heading under which a case file has the object's keys.
        moved: The full keys of those that it has elsewhere.
    """

    section: ClassVar[str] = ""
    moved: ClassVar[Mapping[str, str]] = {}

    @classmethod
    def field_names(cls) -> list[str]:
        """Return the keys that this table of a case file may have."""
        return [entry.name for entry in dataclasses.fields(cls)]  # type: ignore[arg-type]

    @classmethod
    def _prepared(cls, arguments: Mapping[str, object]) -> AbstractContextManager[None]:
        """Return the context in which the constructor's `arguments` refer to each other."""
        return nullcontext()

    @pydantic.model_validator(mode="before")
    @classmethod
    def _with_known_keys(cls, given: object) -> object:
        if isinstance(given, ArgsKwargs):
            return ArgsKwargs(given.args, folded(given.kwargs or {}, cls.field_names()))
        return given if isinstance(given, cls) else folded(given, cls.field_names())

    @pydantic.field_validator("*")
    @classmethod
    def _frozen(cls, value: object) -> object:
        return FrozenDict(value) if isinstance(value, dict) else value

    def _require_one(self, *keys: str) -> None:
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise InputError(f"give exactly one of the keys {', '.join(keys)}.")

    def _refuse(self, keys: Iterable[str], reason: str) -> None:
        if given := [key for key in keys if getattr(self, key) is not None]:
            raise InputError(f"{given[0]} {reason}. Remove it.")

    def _settle(self, key: str, value: object) -> None:
        """Fill in a value that follows from the others, while the object is being constructed."""
        object.__setattr__(self, key, value)


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def validated[T: CaseTable](
    *, eq: bool = True, kw_only: bool = False
) -> Callable[[type[T]], type[T]]:
    """Make a frozen dataclass whose annotations are checked, also by `dataclasses.replace`."""
    # Building the validators is put off to the first use, since most runs need only some.
    config = pydantic.ConfigDict(defer_build=True, arbitrary_types_allowed=True)

    def decorate(cls: type[T]) -> type[T]:
        pydantic.dataclasses.dataclass(cls, frozen=True, eq=eq, kw_only=kw_only, config=config)
        return cls

    return decorate


@contextmanager
def _explained(cls: type[CaseTable]) -> Iterator[None]:
    """Turn pydantic's first complaint about a `cls` into a message under its case-file key."""
    try:
        yield
    except pydantic.ValidationError as errors:
        error = errors.errors(include_url=False)[0]
        message = _wording(error)
        key = _key(cls, error["loc"])
        names_its_key = not error["loc"] and re.match(r"[\w.\[\]]*[.\]][^:]*: |time: ", message)
        raise InputError(message if names_its_key or not key else f"{key}: {message}") from None


def _key(cls: type[CaseTable], location: tuple[int | str, ...]) -> str:
    if not location:
        return cls.section
    first, *inner = location
    if isinstance(first, int):  # A positional argument.
        positional = [f.name for f in dataclasses.fields(cls) if not f.kw_only]  # type: ignore[arg-type]
        first = positional[min(first, len(positional) - 1)] if positional else "arguments"
    key = cls.moved.get(first) or f"{cls.section}.{first}".lstrip(".")
    return key + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in inner)


def _wording(error: ErrorDetails) -> str:
    given = error["input"]
    match error["type"]:
        case "value_error":
            return str(error["ctx"]["error"])
        case "missing" | "missing_argument" | "missing_keyword_only_argument":
            return "this is required. Add it; `cablefx init` writes a case to start from."
        case "out_of_range":
            return f"{given:.12g} is out of range. {error['msg']}"
        case "literal_error":
            options = re.findall(r"'([\w-]+)'", error["ctx"]["expected"])
            hint = suggestion(str(given), options)
            cure = hint if hint.endswith("?") else "Choose one of them."
            return f"{excerpt(given)} is not one of {', '.join(options)}. {cure}"
        case "unexpected_positional_argument" | "multiple_argument_values":
            return "there are too many arguments. Give the further ones by name."
        case "tuple_type":
            return f"{excerpt(given)} is no list of tables. Give each a [[heading]], or a list."
    return f"{excerpt(given)} is no table. Put its keys under a [heading], or in a dictionary."
