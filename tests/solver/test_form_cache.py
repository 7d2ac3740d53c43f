"""Compiled forms on nodes that share a cache but no locks, and beside other users."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem, jit, mesh
from helpers import python
from mpi4py import MPI

from cablefx.fem.cache import form_cache
from cablefx.fem.cache.jit import compiling
from cablefx.support.private import private_folder

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder away")
# Each rank is a node of its own, and each lock succeeds, as where flock is local to a node.
NODES = """
import fcntl, time
from mpi4py import MPI
import ufl
from dolfinx import fem, mesh
from cablefx.fem.cache.jit import compile_form
fcntl.flock = lambda *_: None
space = fem.functionspace(mesh.create_unit_interval(MPI.COMM_SELF, 4), ("P", 1))
form = ufl.TestFunction(space) * ufl.dx
MPI.COMM_WORLD.barrier()
time.sleep(0.1 * MPI.COMM_WORLD.rank)
assert abs(fem.assemble_vector(compile_form(space, form)).array.sum() - 1) < 1e-14
"""


@pytest.mark.ranks
def test_nodes_compile_at_once_into_a_cold_cache(tmp_path):
    done = python("-c", NODES, ranks=3, env={"XDG_CACHE_HOME": str(tmp_path)}, timeout=60)
    assert done.returncode == 0, done.stderr
    (entry,) = tmp_path.glob("fenics/cablefx-forms/*")
    assert len(list(entry.glob("*.so"))) == 1


def test_an_entry_is_reused_untouched_and_mended_after_a_purge(tmp_path, monkeypatch):
    monkeypatch.setitem(jit.DOLFINX_DEFAULT_JIT_OPTIONS, "cache_dir", (tmp_path, ""))
    interval = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    source = (3 * ufl.SpatialCoordinate(interval)[0], np.array([[0.5]]))

    def files_after_use():
        with compiling(interval.comm, source) as (comm, options):
            expression = fem.Expression(*source, comm=comm, jit_options=options)
        assert expression.eval(interval, np.zeros(1, np.int32)).item() == 1.5
        files = set(tmp_path.glob("*/*/*")) - set(tmp_path.glob("*/draft-*/*"))
        return {file: file.stat().st_mtime_ns for file in files}

    cold = files_after_use()
    assert files_after_use() == cold
    next(file for file in cold if file.suffix == ".cached").unlink()
    assert files_after_use().keys() == cold.keys()


def test_only_abandoned_drafts_are_removed(tmp_path):
    killed = form_cache.entry_or_draft(tmp_path / "form")
    busy = form_cache.entry_or_draft(tmp_path / "form")
    os.utime(killed, (0, 0))
    form_cache.entry_or_draft(tmp_path / "form")
    assert (killed.exists(), busy.exists()) == (False, True)


@pytest.fixture
def public(monkeypatch):
    """A temporary folder that others can enter, unlike pytest's."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        Path(name).chmod(0o755)
        monkeypatch.setenv("TMPDIR", name)
        yield Path(name).resolve()


@pytest.mark.parametrize(
    ("modes", "is_private"),
    [
        ((0o755, 0o755, 0o755), True),
        ((0o755, 0o1777, 0o700), True),
        ((0o700, 0o775, 0o775), True),
        ((0o755, 0o755, 0o775), False),
        ((0o755, 0o755, 0o1777), False),
        ((0o755, 0o775, 0o700), False),
        ((0o777, 0o700, 0o700), False),
    ],
)
def test_the_folder_and_all_above_it_count(public, modes, is_private):
    folder = public / "a" / "b" / "cablefx-forms"
    folder.mkdir(parents=True)
    for path, mode in zip((folder.parents[1], folder.parent, folder), modes, strict=True):
        path.chmod(mode)
    (public / "link").symlink_to(folder.parent)
    chosen = form_cache.cache_folder(public / "link")
    assert chosen == (folder if is_private else public / f"cablefx-forms-{os.geteuid()}")


@as_root
@pytest.mark.parametrize("owner", [1234, 65534])
def test_nothing_is_made_in_another_users_folder(public, owner):
    os.chown(public, owner, owner)
    with pytest.raises(PermissionError, match="another user"):
        private_folder(public / "cache")
    assert not list(public.iterdir())
