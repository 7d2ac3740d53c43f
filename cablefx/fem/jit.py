"""Compiling forms where the home is read-only, and after a kill left the cache half written."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from cffi import VerificationError
from dolfinx import fem, jit
from mpi4py import MPI

from cablefx.support.errors import RunError
from cablefx.support.locks import lock
from cablefx.support.parallel import Comm, anywhere, from_root

_compiled: dict[str, Any] = {}


def _open_cache() -> tuple[Path, IO[str]]:
    """The first folder that can be written, and its open lock file."""
    try:
        folder = Path(jit.get_options()["cache_dir"], "cablefx")
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder, (folder / "lock").open("a")
    except OSError:
        folder = Path(tempfile.gettempdir(), f"cablefx-forms-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.is_symlink() or folder.stat().st_uid != os.getuid():  # Code is loaded from it.
            folder = Path(tempfile.mkdtemp(prefix="cablefx-forms-"))
        return folder, (folder / "lock").open("a")


@contextmanager
def compiling(comm: Comm) -> Iterator[tuple[Comm, dict[str, Any]]]:
    """Give a communicator and options for one compilation, with the cache locked and clean."""
    node = MPI.Intracomm(comm.Split_type(MPI.COMM_TYPE_SHARED))
    with ExitStack() as cleanup:
        cleanup.callback(node.Free)

        def prepare() -> Path:
            folder, lock_file = _open_cache()
            locked = lock(cleanup.enter_context(lock_file), wait=True)
            names = set(os.listdir(folder))
            for source in (
                folder / n for n in names if n.endswith(".c") and f"{n}.cached" not in names
            ):
                # Under the lock nobody is compiling, so an unfinished source is left from a kill.
                if locked or time.time() - source.stat().st_mtime > 60:
                    source.unlink(missing_ok=True)
            return folder

        folder = from_root(node, prepare)
        try:
            yield node, {"cache_dir": folder, "timeout": 60}
        except (RuntimeError, VerificationError, TimeoutError) as error:
            raise RunError(
                f"compiling the finite-element forms in {folder} failed ({error}). This needs "
                "free disk space, a C compiler and Python.h: apt-get install gcc python3-dev."
            ) from None


def compile_form(space: fem.FunctionSpace, form: Any) -> Any:
    """Compile a UFL form over all cells, or reuse the code of an equal one, as a sweep does."""
    comm, signature = space.mesh.comm, form.signature()
    if anywhere(comm, signature not in _compiled):
        with compiling(comm) as (node, options):
            compiled = fem.compile_form(node, form, jit_options=options)
        _compiled[signature] = replace(compiled, ufl_form=None)  # The form would keep its mesh.
    return fem.create_form(
        replace(_compiled[signature], ufl_form=form),
        [space] * len(form.arguments()),
        space.mesh,
        {},
        {coefficient: coefficient for coefficient in form.coefficients()},
        {constant: constant for constant in form.constants()},
    )
