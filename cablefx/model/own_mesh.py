"""A mesh that the user made with DOLFINx."""

import hashlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from dolfinx.mesh import Mesh, MeshTags

from cablefx.geometry.domain import Domain, tagged
from cablefx.geometry.shapes import with_sides
from cablefx.support.errors import InputError
from cablefx.support.parallel import Comm

_CELLS = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")


@dataclass(frozen=True, eq=False)
class OwnMesh:
    """A DOLFINx mesh with its tags, and the names of those by dimension and number."""

    mesh: Mesh
    tags: tuple[MeshTags, ...]
    names: Mapping[tuple[int, int], str]

    @staticmethod
    def of(given: object, cell_tags: object, facet_tags: object) -> "OwnMesh":
        """Wrap a DOLFINx mesh, or the `MeshData` of its gmsh reader with the tags in that."""
        mesh = given
        tags = {"cell_tags": cell_tags, "facet_tags": facet_tags}
        names = {}
        if groups := getattr(given, "physical_groups", None):
            names = {(group.dim, group.tag): name for name, group in groups.items()}
        if hasattr(given, "physical_groups"):
            mesh = getattr(given, "mesh", None)
            keys = ("cell_tags", "facet_tags", "ridge_tags", "peak_tags")
            tags = {key: tags.get(key) or getattr(given, key, None) for key in keys}
        if not isinstance(mesh, Mesh) or mesh.geometry.x.dtype != float:
            raise InputError("mesh: give a DOLFINx mesh with float64 coordinates.")
        if mesh.topology.cell_name() not in _CELLS:
            raise InputError(f"mesh: its cells are not supported. Use {', '.join(_CELLS)}.")
        checked = [_tags(key, table, mesh) for key, table in tags.items() if table is not None]
        return OwnMesh(mesh, tuple(checked), names)

    @property
    def comm(self) -> Comm:
        """The ranks that share the mesh."""
        comm: Comm = self.mesh.comm
        return comm

    def key(self) -> Hashable:
        """A cache key for the user's mesh, which changes if its nodes or its tags do."""
        content = hashlib.sha256(np.ascontiguousarray(self.mesh.geometry.x))
        for table in self.tags:
            content.update(np.append(table.dim, [table.indices, table.values]))
        return id(self.mesh), content.digest(), tuple(self.names.items())

    def build(self) -> Domain:
        """Make a domain of the user's mesh. An untagged boundary is named by its box's sides."""
        domain = tagged(self.mesh, self.tags, dict(self.names))
        if domain.boundaries:
            return domain
        return replace(domain, boundaries=with_sides(self.mesh).boundaries)


def _tags(key: str, table: object, mesh: Mesh) -> MeshTags:
    if not isinstance(table, MeshTags):
        raise InputError(f"{key}: give DOLFINx MeshTags.")
    if table.topology is not mesh.topology._cpp_object:
        raise InputError(f"{key}: these tags belong to another mesh. Give that mesh's.")
    return table
