"""HDF5 files written by all ranks at once, without a parallel build of h5py.

Rank 0 lays the file out with contiguous datasets. Each rank then writes its bytes in place.
"""

import io
import math
import os
from collections.abc import Buffer, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from cablefx.support.arrays import Array
from cablefx.support.parallel import Comm, from_root, together


@dataclass(frozen=True)
class Dataset:
    """An array to be written to an HDF5 file, of which each rank has some pieces.

    Attributes:
        shape: The shape of the whole array.
        pieces: Yields this rank's (flat index of the first number, values). It may communicate.
        dtype: The type in the file.
    """

    shape: tuple[int, ...]
    pieces: Iterable[tuple[int, Array]]
    dtype: str = "<f8"


class _Layout(io.RawIOBase):
    """A stand-in file that records what HDF5 writes, since HDF5 copes badly with a full disk."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, bytes]] = []
        self.position = 0
        self.size = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self.position, os.SEEK_END: self.size}
        self.position = origins[whence] + offset
        return self.position

    def write(self, data: Buffer) -> int:
        content = bytes(data)
        self.writes.append((self.position, content))
        self.position += len(content)
        self.size = max(self.size, self.position)
        return len(content)

    def readinto(self, buffer: Buffer) -> int:
        return 0

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        return self.size


def _put(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    view = memoryview(data)
    while len(view):
        written = os.pwrite(descriptor, view, offset)
        view = view[written:]
        offset += written


def _lay_out(
    draft: Path, datasets: Mapping[str, Dataset], attributes: Mapping[str, object]
) -> dict[str, int]:
    """Write all but the datasets' values, and return the byte at which each dataset begins."""
    layout = _Layout()
    offsets = {}
    with h5py.File(layout, "w") as file:
        file.attrs.update(attributes)
        for name, dataset in datasets.items():
            properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            created = file.create_dataset(
                name, dataset.shape, dataset.dtype, dcpl=properties, fill_time="never"
            )
            offsets[name] = created.id.get_offset() if math.prod(dataset.shape) else 0
    draft.parent.mkdir(exist_ok=True)
    with draft.open("wb") as target:
        target.truncate(layout.size)
        for offset, data in layout.writes:
            _put(target.fileno(), data, offset)
    return offsets


def write_draft(
    comm: Comm, draft: Path, datasets: Mapping[str, Dataset], attributes: Mapping[str, object]
) -> None:
    """Write a file's `draft` to the disk. An `OSError` on any rank is raised on all."""
    offsets = from_root(comm, lambda: _lay_out(draft, datasets, attributes))
    with together(comm):
        descriptor = os.open(draft, os.O_WRONLY)
    failure = None
    for name, dataset in datasets.items():
        for first, values in dataset.pieces:  # To the end even after a failure: others wait for us.
            data = np.ascontiguousarray(values, dataset.dtype).reshape(-1)
            try:
                _put(descriptor, data.view(np.uint8).data, offsets[name] + first * data.itemsize)
            except OSError as error:
                failure = error
    with together(comm):
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
        if failure:
            raise failure
