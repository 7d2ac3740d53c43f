"""Compiling forms: by one rank of each node, through the cache of `form_cache.py`."""

import sysconfig
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import ffcx.naming
import ffcx.options
from cffi import VerificationError
from dolfinx import fem, jit
from mpi4py import MPI

from cablefx.fem.cache import form_cache
from cablefx.support.errors import RunError
from cablefx.support.parallel import Comm, anywhere, from_root, together

_compiled: dict[str, Any] = {}


def _entry_name(source: Any) -> str:
    """A digest of all that FFCx names its module by, so that it never compiles into an entry."""
    options = jit.get_options()
    settings = (
        sorted(ffcx.options.get_options().items()),
        options["cffi_extra_compile_args"],
        options["cffi_debug"],
        sysconfig.get_config_vars("CFLAGS", "SOABI"),
    )
    return str(ffcx.naming.compute_signature([source], repr(settings)))


@contextmanager
def compiling(comm: Comm, source: Any) -> Iterator[tuple[Comm, dict[str, Any]]]:
    """Give a communicator and options to compile `source`: a form, or (expression, points)."""
    node = MPI.Intracomm(comm.Split_type(MPI.COMM_TYPE_SHARED))

    def locate() -> tuple[Path, Path]:
        entry = form_cache.cache_folder(jit.get_options()["cache_dir"]) / _entry_name(source)
        return entry, form_cache.entry_or_draft(entry)

    # The block communicates only within a node, whose ranks fail together.
    with together(comm), ExitStack() as cleanup:
        cleanup.callback(node.Free)
        entry, folder = from_root(node, locate)
        has_draft = node.rank == 0 and folder != entry
        if has_draft:
            cleanup.callback(form_cache.discard, folder)
        try:
            yield node, {"cache_dir": folder}
        except (RuntimeError, VerificationError, TimeoutError, ImportError) as error:
            raise RunError(
                f"compiling the finite-element forms in {entry.parent} failed ({error}). This "
                "needs free disk space, a C compiler and Python.h: apt-get install gcc python3-dev."
            ) from None
        if has_draft:  # DOLFINx returns only once all the node's ranks have loaded the code.
            form_cache.publish(folder, entry)


def compile_form(space: fem.FunctionSpace, form: Any) -> Any:
    """Compile a UFL form over all cells, or reuse the code of an equal one, as a sweep does."""
    comm, signature = space.mesh.comm, form.signature()
    if anywhere(comm, signature not in _compiled):
        with compiling(comm, form) as (node, options):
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
