"""Meshes by description. None is read or built until a problem is solved."""

import hashlib
from collections.abc import Hashable
from dataclasses import field
from pathlib import Path
from typing import Annotated, Literal

from mpi4py import MPI

from cablefx.geometry.domain import Domain
from cablefx.geometry.shapes import block
from cablefx.model.validation import CaseTable, validated
from cablefx.model.values import AnyCase, File, Length, Name, Range, Ranks, Whole, entries
from cablefx.neuron.files import CELL_FILES
from cablefx.support.errors import InputError, excerpt
from cablefx.support.parallel import Comm, from_root
from cablefx.support.textfile import require_file

# Each shape's kinds of cell, the default first. Its place in the table gives its dimension.
SHAPES = {
    "interval": ("interval",),
    "rectangle": ("quadrilateral", "triangle"),
    "box": ("hexahedron", "tetrahedron"),
}
MESH_FILES = (".msh", ".geo", ".xdmf")
type CellKind = Literal["interval", "quadrilateral", "triangle", "hexahedron", "tetrahedron"]
_Coordinate = Annotated[float, Range(-1e30, 1e30, closed=True)]
# So many cells away from 0, the coordinates give a cell's size to no more than seven digits.
_FARTHEST_IN_CELLS = 1e9


def digest(comm: Comm, file: str) -> str:
    """A file's SHA-256, by which it counts as the same wherever it is."""

    def read() -> str:
        require_file(Path(file))
        try:
            with open(file, "rb") as stream:
                return "sha256:" + hashlib.file_digest(stream, "sha256").hexdigest()
        except OSError as error:
            raise InputError(
                f"{file}: cannot be read ({error.strerror}). Check its rights."
            ) from None

    return from_root(comm, read)


@validated(kw_only=True)
class Shape(CaseTable):
    """An interval, a rectangle or a box from `origin` to `origin` + `size`, cut into `cells`."""

    section = "mesh"

    shape: Annotated[Literal["interval", "rectangle", "box"], AnyCase]
    size: Annotated[tuple[Length, ...], entries(1, 3)] = (1.0,)
    origin: Annotated[tuple[_Coordinate, ...], entries(1, 3)] | None = None
    cells: Annotated[tuple[Annotated[int, Whole(1, 10**12)], ...], entries(1, 3)] = ()
    cell: Annotated[CellKind, AnyCase] | None = None
    scale: Length | None = None
    comm: Ranks = field(default_factory=lambda: MPI.COMM_WORLD)

    def __post_init__(self) -> None:
        if self.scale not in (None, 1):
            raise InputError("scale is for files. Give a shape its size.")
        if not self.cells:
            raise InputError("cells is missing. Add it, as in cells = 64.")
        dim = list(SHAPES).index(self.shape) + 1
        for key in ("size", "cells", "origin"):
            given = getattr(self, key) or (0.0,)
            if len(given) not in (1, dim):
                raise InputError(
                    f"{key}: this shape has {dim} direction(s). Give one number, or one for each."
                )
            self._settle(key, given * (dim // len(given)))
        self._settle_origin()
        kinds = SHAPES[self.shape]
        if self.cell not in (None, *kinds):
            raise InputError(
                f"cell: {self.cell} does not fit this shape. Choose {' or '.join(kinds)}."
            )
        self._settle("cell", self.cell or kinds[0])

    def _settle_origin(self) -> None:
        """Treat an origin of zeros as not given, so that a run resumes with or without it."""
        origin = self.origin or ()
        for start, size, cells in zip(origin, self.size, self.cells, strict=True):
            if abs(start) > _FARTHEST_IN_CELLS * size / cells:
                raise InputError(
                    f"origin: at {start:g}, rounding would distort cells of size {size / cells:g}. "
                    f"Keep it within {_FARTHEST_IN_CELLS:g} cells of 0."
                )
        self._settle("origin", origin if any(origin) else None)

    def key(self) -> Hashable:
        """A cache key that is equal for shapes that give the same domain."""
        return self.origin, self.size, self.cells, self.cell

    def build(self) -> Domain:
        """Mesh the interval, rectangle or box."""
        return block(self.comm, self.size, self.cells, str(self.cell), self.origin)


@validated(kw_only=True)
class MeshFile(CaseTable):
    """A gmsh or XDMF file, whose coordinates are multiplied by `scale`.

    Attributes:
        tags: A second XDMF file, with tags.
        attribute: Which of an XDMF file's arrays gives the regions.
    """

    section = "mesh"

    file: File
    tags: File | None = None
    attribute: Name | None = None
    scale: Length = 1.0
    comm: Ranks = field(default_factory=lambda: MPI.COMM_WORLD)

    def __post_init__(self) -> None:
        if self._suffix not in MESH_FILES:
            raise InputError(
                f"file: {excerpt(Path(self.file).name)} is of no known kind. Give a "
                f"{', '.join(MESH_FILES + CELL_FILES)} file."
            )
        if self._suffix != ".xdmf":
            self._refuse(("tags", "attribute"), "is for .xdmf files")

    @property
    def _suffix(self) -> str:
        return Path(self.file).suffix.lower()

    def key(self) -> Hashable | None:
        """A cache key from the mesh file's content; None if it may include other files."""
        return (digest(self.comm, self.file), self.scale) if self._suffix == ".msh" else None

    def build(self) -> Domain:
        """Read the mesh file. The readers are imported here, since most runs need none."""
        if self._suffix == ".xdmf":
            from cablefx.geometry.files.xdmf import read_xdmf

            tags = Path(self.tags) if self.tags else None
            return read_xdmf(self.comm, Path(self.file), self.scale, tags, self.attribute)
        from cablefx.geometry.files.gmsh_files import read_gmsh

        return read_gmsh(self.comm, Path(self.file), self.scale)
