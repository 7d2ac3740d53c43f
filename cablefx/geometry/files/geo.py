"""Meshing a .geo script, in a process of its own so that gmsh's crashes and exits stay there."""

import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

from mpi4py import MPI

from cablefx.geometry.files import gmsh_process
from cablefx.support import memory
from cablefx.support.errors import InputError, RunError, at
from cablefx.support.textfile import decode, read_bytes

_LIBRARIES = (
    "libglu1-mesa libgl1 libxrender1 libxcursor1 libxfixes3 libxext6 libxft2 libfontconfig1 "
    "libxinerama1 libx11-6 libgomp1"
)
_LIMIT_MB = 100  # Scripts are typed or generated text; a larger file is something else.


def mesh_script(path: Path) -> bytes:
    """Run the script and return its mesh as the bytes of a .msh file."""
    data = read_bytes(path, _LIMIT_MB)
    with at(path), tempfile.TemporaryDirectory() as folder:
        script = _readable_script(path.resolve(), data, Path(folder, "script"))
        target = Path(folder, "mesh.msh")
        command = [
            sys.executable,
            "-P",  # Keeps this folder's modules from shadowing the library's.
            gmsh_process.__file__,
            str(script),
            str(target),
            str(memory.capacity(MPI.COMM_SELF)),
        ]
        done = subprocess.run(command, capture_output=True, stdin=subprocess.DEVNULL, check=False)
        if done.returncode == gmsh_process.NO_GMSH:
            is_installed = importlib.util.find_spec("gmsh") is not None
            remedy = f"apt-get install {_LIBRARIES}" if is_installed else "pip install gmsh"
            raise RunError(f"{path}: gmsh cannot be loaded. Run `{remedy}`, or give a .msh file.")
        if done.returncode or not target.exists():
            said = done.stderr.decode(errors="replace").strip().splitlines() or ["it stopped early"]
            reason = said[-1].replace(str(script), path.name)
            raise InputError(f"gmsh could not mesh it: {reason}. Correct the script.")
        return target.read_bytes()


def _readable_script(script: Path, data: bytes, folder: Path) -> Path:
    """The script, or a copy in `folder`: gmsh reads only plain UTF-8 that ends with a newline."""
    text = decode(data).encode()
    is_plain = text.strip() == data.replace(b"\r\n", b"\n").strip()
    if is_plain and data.endswith(b"\n"):
        return script
    folder.mkdir()
    for sibling in script.parent.iterdir():  # Links keep the script's Include lines working.
        if sibling != script:
            (folder / sibling.name).symlink_to(sibling)
    copy = folder / script.name
    copy.write_bytes(text + b"\n")
    return copy
