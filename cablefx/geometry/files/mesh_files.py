"""The way from any mesh file to a domain: rank 0 reads and tidies it, and deals it out."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from dolfinx.mesh import Mesh

from cablefx.geometry.distribute import (
    create_mesh,
    deal_rows,
    original_cells,
    require_room,
    scatter_rows,
    tag_entities,
)
from cablefx.geometry.domain import Domain, Group, owned_count
from cablefx.geometry.files.elements import RawMesh
from cablefx.geometry.repair.groups import BoundaryTags
from cablefx.geometry.repair.tidy import TidyMesh, tidy
from cablefx.support.errors import at
from cablefx.support.parallel import Comm, on_root


def load_domain(comm: Comm, path: Path, read: Callable[[], RawMesh]) -> Domain:
    """Build the domain of the file at `path`, which `read` reads when rank 0 calls it."""

    def read_and_tidy() -> TidyMesh:
        raw = read()
        with at(path):
            return tidy(raw)

    whole = on_root(comm, read_and_tidy)
    header, count = comm.bcast(whole and (_without_rows(whole), len(whole.cells)))
    with at(path):
        require_room(comm, header.cell, count, "Use a coarser mesh, or more machines.")
    boundary_tags = (whole or header).boundary_tags
    labels = whole.labels if whole else None
    cells = deal_rows(comm, (whole or header).cells)
    x = deal_rows(comm, (whole or header).x)
    del whole  # Building the mesh is the peak of memory.

    mesh = create_mesh(comm, header.cell, header.order, cells, x)
    return Domain(
        mesh,
        scatter_rows(comm, labels, original_cells(mesh)),
        header.regions,
        [group for tagged in boundary_tags for group in _boundaries(mesh, tagged)],
        notes=header.notes.every,
        group_hints=header.notes.on_groups,
    )


def _without_rows(mesh: TidyMesh) -> TidyMesh:
    """A copy of the mesh with empty arrays of the same widths, to broadcast to all ranks."""
    boundary_tags = [
        replace(tagged, corners=tagged.corners[:0].copy(), labels=tagged.labels[:0].copy())
        for tagged in mesh.boundary_tags
    ]
    return replace(
        mesh,
        x=mesh.x[:0].copy(),
        cells=mesh.cells[:0].copy(),
        labels=mesh.labels[:0].copy(),
        boundary_tags=boundary_tags,
    )


def _boundaries(mesh: Mesh, tagged: BoundaryTags) -> list[Group]:
    """The boundary groups of one dimension, with this rank's own entities as their members."""
    tags = tag_entities(mesh, tagged.dim, tagged.corners, tagged.labels)
    is_owned = tags.indices < owned_count(mesh, tagged.dim)
    entities = tags.indices[is_owned]
    labels = tags.values[is_owned]
    return [
        replace(group, members=np.unique(entities[np.isin(labels, group.members)]))
        for group in tagged.groups
    ]
