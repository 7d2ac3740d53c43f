"""The child process that runs gmsh: `gmsh_process.py SCRIPT TARGET BYTES`."""

import math
import sys
from contextlib import suppress
from types import ModuleType

NO_GMSH = 3  # The exit status if gmsh cannot be loaded.
_CELL_BYTES = 500  # A low figure for a run's memory, so that only hopeless meshes are refused.
_COARSE_DIVISIONS = 30  # Across a trial mesh: enough to measure a shape, and quick even in 3D.


def _cells_asked_for(gmsh: ModuleType, dim: int, most: float) -> float:
    """Roughly the cells that the script's largest size makes, if that may be more than `most`."""
    size = _largest_size(gmsh)
    box = gmsh.model.getBoundingBox(-1, -1)
    span = math.dist(box[:3], box[3:])
    simplices_per_cube = math.factorial(dim)
    if not size > 0 or simplices_per_cube * (span / size) ** dim < most:
        return 0
    # A coarse mesh gives the true extent, which may be far less than the bounding box's.
    coarse_size = span / _COARSE_DIVISIONS
    coarse = {"MeshSizeMin": coarse_size, "MeshSizeMax": coarse_size, "MeshSizeFactor": 1}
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
    return simplices_per_cube * extent / size**dim


def _largest_size(gmsh: ModuleType) -> float:
    """The length of the longest edge that the script allows."""
    size: float = gmsh.option.getNumber("Mesh.MeshSizeMax")
    at_points = gmsh.model.mesh.getSizes(gmsh.model.getEntities(0))
    if len(at_points) and min(at_points) > 0:  # 0 stands for a point that sets no size.
        size = min(size, max(at_points))
    size = max(size, gmsh.option.getNumber("Mesh.MeshSizeMin"))
    return size * gmsh.option.getNumber("Mesh.MeshSizeFactor")


def _set(gmsh: ModuleType, options: dict[str, float]) -> None:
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
