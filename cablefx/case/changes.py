"""A case with some keys changed, as fits and sweeps need many. No file is read."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cablefx.case import sections, toml
from cablefx.case.keys import canonical, value_of, with_section
from cablefx.case.load import case_of
from cablefx.model.case import Case
from cablefx.model.equation import Equation
from cablefx.model.meshes import MeshFile, Shape
from cablefx.model.validation import CaseTable, folded, with_names
from cablefx.support.errors import InputError, at

__all__ = ["canonical", "changed", "section_of", "value_of"]
# A fit's bounds and windows must not move with the parameters that it varies.
_SETTLED = ("fit", "recordings")


def changed(case: Case, overrides: Mapping[str, object]) -> Case:
    """Return the case with dotted keys set as --set does. A parameter may go by its bare name.

    A loaded case is read again from its tables, so that values computed from parameters follow.
    Whatever has been replaced in it since it was loaded stays.
    """
    if not overrides:
        return case
    full = {with_section(case, key): value for key, value in overrides.items()}
    origin = case.origin
    if origin is None or origin.parts["problem"] is not case.problem:
        own = {section for section, _ in sections.PARTS.values()}
        rest = {key: value for key, value in full.items() if section_of(key) not in own}
        problem = _changed_problem(case.problem, rest) if rest else case.problem
        with with_names(problem.names()):
            parts = {name: _changed_part(case, name, full) for name in sections.PARTS}
        return replace(case, problem=problem, origin=None, **parts)

    with with_names(case.problem.names()):
        replaced = {
            name: _changed_part(case, name, full)
            for name in sections.PARTS
            if getattr(case, name) is not origin.parts.get(name) or name in _SETTLED
        }
    return case_of(_overridden(origin.tables, full), origin.folder, case.comm, case.path, replaced)


def section_of(key: str) -> str:
    """The first part of a dotted key, in lower case."""
    return "".join(toml.key_parts(key)[:1]).casefold()


def _unfolded(value: object) -> Any:
    """Copy a value, turning model objects into the dictionaries and lists that would make them."""
    if isinstance(value, CaseTable):
        given = {name: getattr(value, name) for name in value.field_names()}
        return {name: _unfolded(item) for name, item in given.items() if item is not None}
    if isinstance(value, Mapping):
        return {name: _unfolded(item) for name, item in value.items()}
    return list(map(_unfolded, value)) if isinstance(value, list | tuple) else value


def _overridden(given: Mapping[str, object], overrides: Mapping[str, object]) -> dict[str, Any]:
    tables: dict[str, Any] = _unfolded(given)
    for name, table in tables.items():
        if name.casefold() in sections.REPEATED and isinstance(table, dict):
            tables[name] = [table]  # A lone [stimulus] is stimulus[0].
    try:
        toml.override(tables, overrides)
    except InputError as error:
        raise InputError(str(error).removeprefix("--set ")) from None
    return tables


def _changed_part(case: Case, name: str, overrides: Mapping[str, object]) -> Any:
    section, validate = sections.PARTS[name]
    part = getattr(case, name)
    own = {key: value for key, value in overrides.items() if section_of(key) == section}
    return validate(_overridden({section: part}, own)[section]) if own else part


def _changed_problem(problem: Equation, overrides: Mapping[str, object]) -> Equation:
    """Lay the arguments of a problem out as a case file has them, change them, and gather them."""
    places = {
        name: problem.moved.get(name, f"model.{name}").partition(".")[::2]
        for name in problem.field_names()
    }
    mesh = getattr(problem, "mesh", None)
    places.pop("mesh", None)
    before: dict[str, Any] = {"mesh": _unfolded(mesh) if isinstance(mesh, Shape | MeshFile) else {}}
    known = {"mesh": mesh.field_names() if isinstance(mesh, Shape | MeshFile) else []}
    for name, (section, key) in places.items():
        if key:
            before.setdefault(section, {})[key] = getattr(problem, name)
            known.setdefault(section, []).append(key)
        else:
            before[section] = getattr(problem, name)

    after: dict[str, Any] = folded(_overridden(before, overrides), before)
    for section, keys in known.items():
        with at(section):
            after[section] = folded(after[section], keys)
    touched = set(map(section_of, overrides))
    arguments = {
        name: after[section].pop(key, None) if key else after[section]
        for name, (section, key) in places.items()
        if section in touched
    }
    if "mesh" in touched and isinstance(mesh, Shape | MeshFile):
        arguments["mesh"] = type(mesh)(**after["mesh"])
    return replace(problem, **arguments)
