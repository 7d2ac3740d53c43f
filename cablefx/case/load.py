"""From a case file to a `Case`. The model objects check the values; here keys only find theirs."""

from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from cablefx.case import sections, toml
from cablefx.model.case import Case, Origin, check_column_names
from cablefx.model.equation import names_in
from cablefx.model.meshes import MeshFile, Shape
from cablefx.model.neuron import Neuron
from cablefx.model.problem import Problem
from cablefx.model.validation import ValidationContext, folded, with_names, within
from cablefx.neuron.files import is_cell_file
from cablefx.support.errors import InputError, at
from cablefx.support.parallel import Comm, from_root, on_root
from cablefx.support.textfile import read_text, require_file

# Far more probes or stimuli than anyone types, and few enough to be checked in a second.
MOST_ENTRIES = 2000
# Only a run spells out all these defaults.
_SAVED_KEYS = {
    "model": {"source", "projection"},
    "solver": {"engine", "tolerance"},
    "output": {"snapshots", "format"},
    "checkpoint": {"every"},
}
type _Unchecked = dict[str, Any]


def load_case(path: Path, overrides: Mapping[str, object], comm: Comm) -> Case:
    """Read a case file on rank 0, and validate it on all."""
    text = from_root(comm, lambda: read_text(path, toml.LARGEST_MB))
    with at(path):
        case = parse_case(text, path, overrides, comm)
        for key, file in case.problem.files().items():
            with at(key):
                on_root(comm, partial(require_file, Path(file)))
    return case


def parse_case(text: str, path: Path, overrides: Mapping[str, object], comm: Comm) -> Case:
    """Validate the text of the case file at `path`."""
    given = toml.parse_toml(text)
    toml.override(given, overrides)
    return case_of(given, path.absolute().parent, comm, path)


def case_of(
    given: Mapping[str, object],
    folder: Path,
    comm: Comm,
    path: Path | None,
    replaced: Mapping[str, Any] | None = None,
) -> Case:
    """Validate the tables of a case file. No file is read.

    Args:
        replaced: Attributes of the case that are to stand for those which the tables give.
    """
    replaced = replaced or {}
    with within(ValidationContext(folder=folder, homes=sections.HOMES)):
        tables = _by_section(given)
        is_cell = is_cell_file(str(tables["mesh"].get("file")))
        parameters = {"parameters": tables.get("parameters", {})}
        with with_names(names_in(tables["model"] | parameters, Neuron if is_cell else Problem)):
            problem = _neuron(tables, comm) if is_cell else _problem(tables, comm)
            check_column_names(problem)
            parts: _Unchecked = {"problem": problem}
            for name, (section, validate) in sections.PARTS.items():
                if name not in replaced:
                    parts[name] = validate(tables.get(section, ()))
            return Case(
                **(parts | dict(replaced)),
                path=path,
                is_saved=all(keys <= tables[name].keys() for name, keys in _SAVED_KEYS.items()),
                origin=Origin(given, folder, parts),
            )


def _by_section(given: Mapping[str, object]) -> _Unchecked:
    """Return a case file's tables with lower-case keys, adding empty ones for fixed sections."""
    tables: _Unchecked = folded(given, sections.SECTIONS)
    for name, table in tables.items():
        if isinstance(table, list | dict) and len(table) > MOST_ENTRIES:
            raise InputError(
                f"{name}: {len(table):,} entries are past the limit of {MOST_ENTRIES:,}. Use fewer."
            )
    for name, keys in sections.KEYS.items():
        if name in tables or name != "membrane":
            with at(name):
                tables[name] = folded(tables.get(name, {}), keys)
    return tables


def _shared_arguments(tables: _Unchecked) -> _Unchecked:
    """Collect the constructor arguments that a `Problem` and a `Neuron` both take."""
    arguments = tables["model"] | _only(tables, sections.NAMED) | _only(tables["mesh"], ["degree"])
    return {**arguments, "stimuli": tables.get("stimulus", ())}


def _neuron(tables: _Unchecked, comm: Comm) -> Neuron:
    _refuse(
        tables["model"],
        sections.COEFFICIENT_KEYS,
        "under [model] gives way to [membrane] in a neuron",
    )
    _refuse(
        tables["model"],
        sections.MESH_ONLY_KEYS,
        "under [model] is for meshes without units, and has no meaning on a neuron's membrane",
    )
    return Neuron(
        **_mesh_arguments(tables["mesh"], sections.CELL_KEYS),
        **_shared_arguments(tables),
        membrane=tables.get("membrane", {}),
        clamps=tables.get("clamp", ()),
        **_only(tables, sections.ON_THE_MEMBRANE),
        synapses=tables.get("synapse", ()),
        comm=comm,
    )


def _problem(tables: _Unchecked, comm: Comm) -> Problem:
    of_cells = ("membrane", "clamp", "synapse", *sections.ON_THE_MEMBRANE)
    _refuse(tables, of_cells, "needs an .swc file or another cell as mesh.file")
    given = tables["mesh"]
    mesh: Shape | MeshFile
    if "file" in given:
        mesh = MeshFile(**_mesh_arguments(given, sections.FILE_KEYS), comm=comm)
    else:
        mesh = Shape(**_mesh_arguments(given, sections.SHAPE_KEYS), comm=comm)
    return Problem(mesh, **_shared_arguments(tables))


def _mesh_arguments(mesh: _Unchecked, keys: tuple[str, ...]) -> _Unchecked:
    """Pick the `keys` of one kind of mesh out of [mesh], and refuse the keys of other kinds."""
    with at("mesh"):
        if ("shape" in mesh) == ("file" in mesh):
            raise InputError("give exactly one of the keys shape, file.")
        for others, reason in (
            (("max_length", "merge", "min_radius", "omit"), "is for .swc files and other cells"),
            (("tags", "attribute"), "is for .xdmf files"),
            (("size", "origin", "cells", "cell"), "is for built-in shapes, not files"),
        ):
            _refuse(mesh, [key for key in others if key not in keys], reason)
    return _only(mesh, keys)


def _only(table: _Unchecked, keys: Iterable[str]) -> _Unchecked:
    return {key: table[key] for key in keys if key in table}


def _refuse(table: _Unchecked, keys: Iterable[str], reason: str) -> None:
    if given := _only(table, keys):
        raise InputError(f"{next(iter(given))} {reason}. Remove it.")
