"""Checkpoints: one HDF5 file, sealed by a checksum. docs/checkpoint-format.md has the layout."""

import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cablefx.fem.system import System
from cablefx.output.files import draft_of, publish, writing
from cablefx.output.hdf5 import Dataset, write_draft
from cablefx.output.ordering import Ordering
from cablefx.solver.simulation import Simulation, Vectors
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError
from cablefx.support.parallel import Comm, from_root, largest, on_root, share, together

FORMAT = 1
_SEAL = b"cablefx checksum"
_SEAL_BYTES = len(_SEAL) + 32
_CHUNK = 1 << 22
_AFRESH = "Run with --overwrite to start from the beginning."


def state_file(folder: Path) -> Path:
    """Where a run's checkpoint is."""
    return folder / "checkpoint" / "state.h5"


def _seal(comm: Comm, path: Path, size: int) -> bytes:
    """The SHA-256 of the SHA-256s of each chunk, so that any number of ranks can share the work."""
    with together(comm), path.open("rb") as file:
        starts = (chunk * _CHUNK for chunk in share(comm, -(-size // _CHUNK)))
        digests = [
            hashlib.sha256(os.pread(file.fileno(), min(_CHUNK, size - s), s)).digest()
            for s in starts
        ]
    return _SEAL + hashlib.sha256(b"".join(comm.allgather(b"".join(digests)))).digest()


def _fingerprint(system: System) -> list[Array]:
    """The mesh as the solver sees it: coordinates, matrix diagonals and fixed unknowns."""
    is_fixed = np.zeros(system.space.owned)
    is_fixed[system.fixed] = 1
    return [
        *system.space.x.T,
        *(factor * matrix.diagonal() for factor, matrix in system.matrices),
        is_fixed,
    ]


def save(folder: Path, simulation: Simulation, keys: Array, facts: dict[str, Any]) -> None:
    """Replace the checkpoint. Until the new one is whole, the old one stays."""
    path, system = state_file(folder), simulation.system
    comm = system.space.comm
    state, vectors = simulation.state()
    fingerprint = _fingerprint(system)
    vectors["mesh"] = Vectors(len(fingerprint), fingerprint, np.arange(len(keys)))
    datasets = {}
    for name, stored in vectors.items():
        if stored.rows is None:
            table = np.array(list(stored.values)) if stored.count else np.zeros((0, 0))
            datasets[name] = Dataset(table.shape, [(0, table)] if comm.rank == 0 else [])
        else:
            ordering = Ordering(comm, keys[stored.rows])
            datasets[name] = Dataset((stored.count, ordering.total), ordering.pieces(stored.values))
    with writing(path):
        write_draft(comm, path, datasets, {"format": FORMAT, "facts": json.dumps(state | facts)})
        seal = _seal(comm, draft_of(path), from_root(comm, lambda: draft_of(path).stat().st_size))

        def finish() -> None:
            with draft_of(path).open("ab") as file:
                file.write(seal)
                file.flush()
                os.fsync(file.fileno())
            publish(path)

        on_root(comm, finish)


class Checkpoint:
    """A checkpoint whose checksum and version have been verified."""

    def __init__(self, comm: Comm, folder: Path) -> None:
        self.comm, self.path = comm, state_file(folder)

        def ending() -> tuple[int, bytes]:
            size = max(self.path.stat().st_size - _SEAL_BYTES, 0)
            with self.path.open("rb") as file:
                return size, os.pread(file.fileno(), _SEAL_BYTES, size)

        size, seal = from_root(comm, ending)
        if seal != _seal(comm, self.path, size):
            raise InputError(
                f"{self.path}: the checkpoint is truncated or damaged (its checksum is wrong). "
                f"{_AFRESH}"
            )
        with h5py.File(self.path, "r", locking=False) as file:
            if (version := file.attrs["format"]) > FORMAT:
                raise InputError(
                    f"{self.path}: the checkpoint has format {version}, from a newer cablefx. "
                    "Upgrade to resume it."
                )
            self.facts: dict[str, Any] = json.loads(file.attrs["facts"])
        self._keys = np.zeros(0, dtype=np.int64)

    def match(self, system: System, keys: Array) -> None:
        """Refuse a system other than the stored one, as when gmsh meshed a script differently."""
        self._keys, current = keys, _fingerprint(system)
        extent = max(largest(self.comm, axis) for axis in current[:3])
        for row, (now, stored) in enumerate(
            zip(current, self.vectors("mesh", np.arange(len(keys))), strict=True)
        ):
            if largest(self.comm, now - stored) > 1e-9 * (
                extent if row < 3 else largest(self.comm, stored)
            ):
                raise self._other_mesh("nodes" if row < 3 else "regions or boundaries")

    def _other_mesh(self, what: str) -> InputError:
        return InputError(
            f"{self.path}: the mesh differs from the checkpoint's in its {what}. {_AFRESH}"
        )

    def vectors(self, name: str, rows: Array | None = None) -> Iterator[Array]:
        """The stored vectors of one name, on this rank's unknowns `rows` if distributed."""
        with h5py.File(self.path, "r", locking=False) as file:
            dataset = file[name]
            if rows is None:
                yield from dataset[()]
                return
            ordering = Ordering(self.comm, self._keys[rows])
            if ordering.total != dataset.shape[1]:
                raise self._other_mesh("number of unknowns")
            for row in range(len(dataset)):
                yield ordering.from_slab(
                    dataset[row, ordering.first : ordering.first + ordering.count]
                )
