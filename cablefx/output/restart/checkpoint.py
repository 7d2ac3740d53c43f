"""Checkpoints: one HDF5 file, sealed by a checksum. docs/checkpoint-format.md has the layout."""

import hashlib
import json
import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from cablefx.assembly.system import System
from cablefx.output.files import new_draft, publish, writing
from cablefx.output.hdf5 import Dataset, write_draft
from cablefx.output.ordering import Ordering
from cablefx.solver.run import Run
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import Comm, from_root, largest, on_root, share, together
from cablefx.support.state import Facts, Vectors

FORMAT = 1
_SEAL = b"cablefx checksum"
_SEAL_BYTES = len(_SEAL) + hashlib.sha256().digest_size
_CHUNK_BYTES = 1 << 22
# Assembly on other ranks changes the mesh's rows by rounding, and another mesh by far more.
_SAME_MESH = 1e-9
_AFRESH = "Run with --overwrite to start from the beginning."


def state_file(folder: Path) -> Path:
    """Return the path of the checkpoint file in a run's output folder."""
    return folder / "checkpoint" / "state.h5"


def _seal(comm: Comm, path: Path, size: int) -> bytes:
    """Checksum a file as the SHA-256 of its chunks' SHA-256s, so that ranks share the work."""
    digests = []
    with together(comm), path.open("rb") as file:
        for chunk in share(comm, math.ceil(size / _CHUNK_BYTES)):
            start = chunk * _CHUNK_BYTES
            data = os.pread(file.fileno(), min(_CHUNK_BYTES, size - start), start)
            digests.append(hashlib.sha256(data).digest())
    return _SEAL + hashlib.sha256(b"".join(comm.allgather(b"".join(digests)))).digest()


def _mesh_rows(system: System) -> list[Array]:
    """The mesh as the solver sees it: x, y, z, the matrices' diagonals, and the fixed unknowns."""
    is_fixed = np.zeros(system.space.owned)
    is_fixed[system.fixed] = 1
    diagonals = (term.diagonal() for term in system.terms)
    return [*system.space.x.T, *diagonals, is_fixed]


def _dataset(comm: Comm, stored: Vectors, unknown_keys: Array) -> Dataset:
    if stored.rows is None:
        table = np.array(list(stored.values)) if stored.count else np.zeros((0, 0))
        return Dataset(table.shape, [(0, table)] if comm.rank == 0 else [])
    ordering = Ordering(comm, unknown_keys[stored.rows])
    return Dataset((stored.count, ordering.total), ordering.pieces(stored.values))


def save(folder: Path, simulation: Run, unknown_keys: Array, facts: Facts) -> None:
    """Replace the checkpoint. Until the new one is whole, the old one stays."""
    path = state_file(folder)
    system = simulation.discrete.system
    comm = system.space.comm
    snapshot = simulation.save()
    mesh = _mesh_rows(system)
    vectors = {**snapshot.vectors, "mesh": Vectors(len(mesh), mesh, np.arange(len(unknown_keys)))}
    datasets = {name: _dataset(comm, stored, unknown_keys) for name, stored in vectors.items()}
    attributes = {"format": FORMAT, "facts": json.dumps({**snapshot.facts, **facts})}
    draft = comm.bcast(new_draft(path))
    with writing(path, draft):
        write_draft(comm, draft, datasets, attributes)
        seal = _seal(comm, draft, from_root(comm, lambda: draft.stat().st_size))

        def finish() -> None:
            with draft.open("ab") as file:
                file.write(seal)
                file.flush()
                os.fsync(file.fileno())
            publish(draft, path)

        on_root(comm, finish)


class Checkpoint:
    """A checkpoint whose checksum and version have been verified."""

    def __init__(self, comm: Comm, folder: Path) -> None:
        self._path = state_file(folder)
        size, seal = from_root(comm, self._ending)
        if seal != _seal(comm, self._path, size):
            raise InputError(
                f"{self._path}: the checkpoint is truncated or damaged (its checksum is wrong). "
                f"{_AFRESH}"
            )
        self.facts = from_root(comm, self._read_facts)

    def _read_facts(self) -> Facts:
        with h5py.File(self._path, "r", locking=False) as file:
            if (version := file.attrs["format"]) > FORMAT:
                raise InputError(
                    f"{self._path}: the checkpoint has format {version}, from a newer cablefx. "
                    "Upgrade to resume it."
                )
            facts: Facts = json.loads(file.attrs["facts"])
        return facts

    def _ending(self) -> tuple[int, bytes]:
        """Read the checkpoint's trailer: the size that its checksum covers, and the checksum."""
        size = max(self._path.stat().st_size - _SEAL_BYTES, 0)
        with self._path.open("rb") as file:
            return size, os.pread(file.fileno(), _SEAL_BYTES, size)

    def on(self, system: System, unknown_keys: Array) -> "SavedState":
        """Distribute the saved state over a system's unknowns. Refuse a mesh that has changed."""
        comm = system.space.comm
        saved = SavedState(comm, self._path, self.facts, unknown_keys)
        current = _mesh_rows(system)
        extent = max(largest(comm, axis) for axis in current[:3])
        for row, stored in enumerate(saved.vectors("mesh", np.arange(len(unknown_keys)))):
            is_coordinate = row < 3
            size = extent if is_coordinate else largest(comm, stored)
            if largest(comm, current[row] - stored) > _SAME_MESH * size:
                raise _other_mesh(self._path, "nodes" if is_coordinate else "regions or boundaries")
        return saved


@dataclass(frozen=True, eq=False)
class SavedState:
    """A checkpoint's content, dealt out to the ranks that resume it."""

    comm: Comm
    path: Path
    facts: Facts
    unknown_keys: Array

    def vectors(self, name: str, rows: Array | None = None) -> Iterator[Array]:
        """The stored vectors of one name, on this rank's unknowns `rows` if distributed."""
        with h5py.File(self.path, "r", locking=False) as file:
            dataset = file[name]
            if rows is None:
                yield from dataset[()]
                return
            ordering = Ordering(self.comm, self.unknown_keys[rows])
            if ordering.total != dataset.shape[1]:
                raise _other_mesh(self.path, "number of unknowns")
            for row in range(len(dataset)):
                yield ordering.from_slab(dataset[row, ordering.slab])


def _other_mesh(path: Path, what: str) -> InputError:
    return InputError(f"{path}: the mesh differs from the checkpoint's in its {what}. {_AFRESH}")
