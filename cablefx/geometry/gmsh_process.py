"""The child process that runs gmsh: `gmsh_process.py SCRIPT TARGET BYTES`."""

import math
import sys
from contextlib import suppress
from typing import Any

NO_GMSH = 3
_CELL_BYTES = 500


def _cells_asked_for(gmsh: Any, dim: int, most: float) -> float:
    """Roughly the cells that the script's largest size makes, if that may be more than `most`."""
    sizes = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    size = min(
        max(sizes) if len(sizes) and min(sizes) > 0 else math.inf,
        gmsh.option.getNumber("Mesh.MeshSizeMax"),
    )
    size = max(size, gmsh.option.getNumber("Mesh.MeshSizeMin")) * gmsh.option.getNumber(
        "Mesh.MeshSizeFactor"
    )
    box = gmsh.model.getBoundingBox(-1, -1)
    span = math.dist(box[:3], box[3:])
    if not size > 0 or math.factorial(dim) * (span / size) ** dim < most:
        return 0
    # A coarse mesh gives the true extent, which may be far less than the bounding box's.
    coarse = {"MeshSizeMin": span / 30, "MeshSizeMax": span / 30, "MeshSizeFactor": 1}
    before = {name: gmsh.option.getNumber(f"Mesh.{name}") for name in coarse}
    extent = 0.0
    _set(gmsh, coarse)
    with suppress(Exception):
        gmsh.model.mesh.generate(dim)
        extent = sum(
            abs(gmsh.model.mesh.getElementQualities(tags, "volume")).sum()
            for tags in gmsh.model.mesh.getElements(dim)[1]
        )
    gmsh.model.mesh.clear()
    _set(gmsh, before)
    return math.factorial(dim) * extent / size**dim


def _set(gmsh: Any, options: dict[str, Any]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)


def _mesh(script: str, target: str, memory: str) -> None:
    try:
        import gmsh
    except (ImportError, OSError):
        sys.exit(NO_GMSH)
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        gmsh.merge(script)
        # Threads would make the mesh differ between a run and its resumption.
        gmsh.option.setNumber("General.NumThreads", 1)
        dim = gmsh.model.getDimension()
        if dim > 0 and not len(gmsh.model.mesh.getElementTypes(dim)):
            most = float(memory) / _CELL_BYTES
            if (cells := _cells_asked_for(gmsh, dim, most)) > most:
                sys.exit(
                    f"its sizes ask for about {cells:.1e} cells, which would need about "
                    f"{cells * _CELL_BYTES / 1e9:,.1f} GB of memory"
                )
            gmsh.model.mesh.generate(dim)
        if dim < 1 or not len(gmsh.model.mesh.getElementTypes(dim)):
            sys.exit("it yields no cells")
        _set(gmsh, {"MshFileVersion": 4.1, "Binary": 1, "SaveAll": 1})
        gmsh.write(target)
    except Exception as error:  # gmsh raises nothing more specific.
        sys.exit(" ".join(str(error).split()))


if __name__ == "__main__":
    _mesh(*sys.argv[1:])
