"""The sections of a gmsh file, versions 2.2 and 4.1, ASCII or binary.

gmsh's own reader keeps groups by entity, which merges the groups of 2.2 files from converters.
It also needs graphics libraries that compute nodes lack.

meshio 5.3.5 cannot serve either. Of a 4.1 entity in two unnamed groups, it silently keeps only the
first. It fails on parametric nodes, on repeated sections, and on 4.1 files saved with Mesh.SaveAll
in which only some entities are in a group.
"""

import codecs
import re
from dataclasses import dataclass

import numpy as np

from cablefx.geometry.files import msh2, msh4
from cablefx.geometry.files.msh_numbers import ElementRun, NumberStream
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.textfile import decode

_SAVE_AGAIN = "Save or copy the mesh again."
_HEADER = re.compile(rb"\$MeshFormat\s+(\d(?:\.\d)?)\s+([01])\s+(\d)[ \t\r]*\n")
_SECTION = re.compile(rb"\$(?!End)([A-Za-z]+)[ \t\r]*\n")
_NAME = re.compile(r'^\s*(\d)\s+(\d{1,12})\s+"(.*)"', re.MULTILINE)
_READ_SECTIONS = ("PhysicalNames", "Entities", "Nodes", "ParametricNodes", "Elements")

type _Sections = dict[str, list[bytes]]
type _Content = tuple[list[tuple[Array, Array]], list[ElementRun], list[msh4.Entity]]


@dataclass(frozen=True, eq=False)
class MshFile:
    """The nodes, elements and group names of a parsed .msh file.

    Attributes:
        version: The version of the format.
        node_numbers, x: The number and the three coordinates of each node.
        runs: The elements.
        names: The names of the groups, by dimension and number.
        unmeshed: The entities that have no elements. Version 2 does not list them.
        sections: The names of all its sections.
    """

    version: float
    node_numbers: Array
    x: Array
    runs: list[ElementRun]
    names: dict[tuple[int, int], str]
    unmeshed: list[msh4.Entity]
    sections: frozenset[str]


def parse_msh(data: bytes) -> MshFile:
    """Read the bytes of a .msh file. As in gmsh, a repeated section adds to the earlier ones."""
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\0" in data[:4] or b"\n" not in data[:100]:  # UTF-16 or -32, or old Macintosh lines.
        data = decode(data).encode()
    header = _HEADER.search(data[:10_000])
    if not header:
        raise InputError("this is not a gmsh mesh: $MeshFormat is missing. Export it from gmsh.")
    version = float(header[1])
    if not (2 <= version < 3 or version == 4.1) or b"$PartitionedEntities" in data:
        raise InputError(
            f"this mesh is partitioned or of version {version:g}. "
            "Save it unpartitioned, in version 4.1 or 2.2 (gmsh -format msh41)."
        )
    byte_order = None
    if header[2] == b"1":  # The integer 1 follows, to show the order of bytes.
        byte_order = "<" if data.startswith(b"\1", header.end()) else ">"

    sections = _sections(data)
    try:
        if version < 3:
            nodes, runs, unmeshed = _read_2(sections, byte_order)
        else:
            nodes, runs, unmeshed = _read_4(sections, byte_order, f"u{int(header[3])}")
        numbers = np.concatenate([numbers for numbers, _ in nodes])
        x = np.vstack([x for _, x in nodes]).reshape(len(numbers), 3)
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError, TypeError, DeprecationWarning):
        raise InputError(
            f"the nodes or elements are damaged: their counts and numbers disagree. {_SAVE_AGAIN}"
        ) from None
    return MshFile(version, numbers, x, runs, _names(sections), unmeshed, frozenset(sections))


def _sections(data: bytes) -> _Sections:
    """The bodies of the sections, by name. Those that are never read are left empty."""
    sections: _Sections = {}
    position = 0
    while start := _SECTION.search(data, position):
        name = start[1].decode()
        end = data.find(b"$End" + start[1], start.end())
        is_read = name in _READ_SECTIONS
        if end < 0 and is_read:
            raise InputError(f"the file is truncated: $End{name} is missing. {_SAVE_AGAIN}")
        sections.setdefault(name, []).append(data[start.end() : end] if is_read else b"")
        position = max(end, start.end())
    if not sections.keys() & {"Nodes", "ParametricNodes"}:
        raise InputError(f"the file is truncated, or unmeshed: $Nodes is missing. {_SAVE_AGAIN}")
    if "Elements" not in sections:
        raise InputError(f"the file is truncated, or unmeshed: $Elements is missing. {_SAVE_AGAIN}")
    return sections


def _names(sections: _Sections) -> dict[tuple[int, int], str]:
    text = decode(b"\n".join(sections.get("PhysicalNames", [])))
    return {(int(dim), int(number)): name for dim, number, name in _NAME.findall(text)}


def _read_2(sections: _Sections, byte_order: str | None) -> _Content:
    nodes = [msh2.read_nodes(body, byte_order) for body in sections.get("Nodes", [])]
    for body in sections.get("ParametricNodes", []):
        nodes.append(msh2.read_parametric_nodes(body, byte_order))
    runs = [run for body in sections["Elements"] for run in msh2.read_elements(body, byte_order)]
    return nodes, runs, []


def _read_4(sections: _Sections, byte_order: str | None, size: str) -> _Content:
    groups: dict[msh4.Entity, tuple[int, ...]] = {}
    for body in filter(None, sections.get("Entities", [])):
        groups |= msh4.read_entities(NumberStream(body, byte_order), size)
    nodes = [
        msh4.read_nodes(NumberStream(body, byte_order), size) for body in sections.get("Nodes", [])
    ]
    runs = []
    for body in sections["Elements"]:
        runs += msh4.read_elements(NumberStream(body, byte_order), size, groups)
    meshed = {entity for entity, run in runs if len(run.nodes)}
    return nodes, [run for _, run in runs], sorted(groups.keys() - meshed)
