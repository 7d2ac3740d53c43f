"""Meshing a .geo script, in a process of its own so that gmsh's crashes and exits stay there."""

import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

from cablefx.geometry import gmsh_process
from cablefx.support import memory
from cablefx.support.errors import InputError, RunError, at
from cablefx.support.textfile import decode, read_bytes

_LIBRARIES = (
    "libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxext6 libxft2 libfontconfig1 "
    "libxinerama1 libx11-6 libgomp1"
)


def mesh_script(path: Path) -> bytes:
    """Run the script and return its mesh as the bytes of a .msh file."""
    data = read_bytes(path, 100)
    with at(path), tempfile.TemporaryDirectory() as folder:
        script, target = path.resolve(), Path(folder, "mesh.msh")
        text = decode(data).encode()
        if text.strip() != data.replace(b"\r\n", b"\n").strip() or not data.endswith(b"\n"):
            # gmsh reads only plain UTF-8. Links keep the script's Include lines working.
            Path(folder, "script").mkdir()
            for sibling in script.parent.iterdir():
                if sibling != script:
                    Path(folder, "script", sibling.name).symlink_to(sibling)
            script = Path(folder, "script", script.name)
            script.write_bytes(text + b"\n")
        command = [
            sys.executable,
            "-P",
            gmsh_process.__file__,
            str(script),
            str(target),
            str(memory.capacity(MPI.COMM_SELF)),
        ]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, check=False)
        if done.returncode == gmsh_process.NO_GMSH:
            remedy = (
                f"apt-get install {_LIBRARIES}"
                if importlib.util.find_spec("gmsh")
                else "pip install gmsh"
            )
            raise RunError(f"{path}: gmsh cannot be loaded. Run `{remedy}`, or give a .msh file.")
        if done.returncode or not target.exists():
            said = done.stderr.decode(errors="replace").strip().splitlines() or ["it stopped early"]
            reason = said[-1].replace(str(script), path.name)
            raise InputError(f"gmsh could not mesh it: {reason}. Correct the script.")
        return target.read_bytes()
