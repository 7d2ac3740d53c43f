"""The child process that runs gmsh: `gmsh_process.py SCRIPT TARGET`."""

import sys

NO_GMSH = 3


def _mesh(script: str, target: str) -> None:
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
        if not len(gmsh.model.mesh.getElementTypes(dim)):
            gmsh.model.mesh.generate(dim)
        if dim < 1 or not len(gmsh.model.mesh.getElementTypes(dim)):
            sys.exit("it yields no cells")
        for option, value in (("MshFileVersion", 4.1), ("Binary", 1), ("SaveAll", 1)):
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.write(target)
    except Exception as error:  # gmsh raises nothing more specific.
        sys.exit(" ".join(str(error).split()))


if __name__ == "__main__":
    _mesh(*sys.argv[1:])
