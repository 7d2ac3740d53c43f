"""The numbers of an XDMF DataItem: in the XML itself, in HDF5, or in a raw binary file."""

import math
import warnings
import xml.etree.ElementTree as ET
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath

import h5py
import numpy as np
from mpi4py import MPI

from cablefx.support import memory
from cablefx.support.arrays import Array
from cablefx.support.errors import InputError, at

_PEAK_BYTES_PER_NUMBER = 40  # Eight for the number, and its copies during the tidy-up.
_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_BYTE_ORDERS = {"big": ">", "little": "<", "native": "="}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged file raises into an `InputError` that names it."""
    with at(path):
        try:
            yield
        except InputError:
            raise
        except (
            SyntaxError,
            ValueError,
            LookupError,
            OSError,
            OverflowError,
            TypeError,
            DeprecationWarning,
        ) as error:
            reason = " ".join(str(error).split())
            raise InputError(
                f"the file or its data is missing, truncated or damaged ({reason}). Copy it "
                "again, with its .h5 or .bin files."
            ) from None


def read_item(item: ET.Element, root: ET.Element, folder: Path) -> Array:
    """The array of a DataItem, in the shape that it declares.

    Args:
        item: The DataItem.
        root: The document, in which references are looked up.
        folder: Where the document is.
    """
    if reference := item.get("Reference"):
        target = (item.text or "") if reference.upper() == "XML" else reference
        item = root.findall("." + target.strip().removeprefix("/Xdmf"))[0]
    if (kind := item.get("ItemType", "Uniform")).lower() != "uniform":
        raise InputError(
            f"data of the type {kind} are not supported. Write the mesh with meshio or DOLFINx."
        )
    shape = [int(length) for length in item.attrib["Dimensions"].split()]
    if min(shape) < 0:
        raise ValueError("a dimension is negative")
    count = math.prod(shape)
    memory.require(
        MPI.COMM_SELF,
        count * _PEAK_BYTES_PER_NUMBER,
        f"reading an array of {count:,} numbers on one rank",
        "Use a coarser mesh, or a machine with more memory.",
    )
    text = (item.text or "").strip()
    storage = item.get("Format", "XML").upper()
    if not count:
        return np.zeros(shape)
    if storage == "XML":
        with warnings.catch_warnings(action="error"):
            values = np.fromstring(text, sep=" ")
    elif storage in ("HDF", "HDF5"):
        values = _from_hdf5(text, folder, count)
    elif storage == "BINARY":
        values = _from_binary(item, text, folder, count)
    else:
        raise InputError(f"the data format {storage} is unknown. Use HDF, XML or Binary.")
    if values.size != count:
        raise ValueError(f"{values.size} numbers where {count} are declared")
    if values.dtype.kind not in "biuf":
        raise ValueError("an array holds something other than numbers")
    return values.reshape(shape)


def is_whole(values: Array) -> bool:
    """Whether all the values are integers, however they are stored."""
    if values.dtype.kind != "f":
        return True
    exact_up_to = 2.0**53  # Beyond it every float is whole.
    return bool((np.abs(values) <= np.float64(exact_up_to)).all() and not (values % 1).any())


def _from_hdf5(text: str, folder: Path, count: int) -> Array:
    name, key = text.rsplit(":", 1)
    path = folder / name
    if not path.is_file():
        path = _beside(folder, name)
    with h5py.File(path, "r", locking=False) as file:
        dataset = file[key]
        if not isinstance(dataset, h5py.Dataset) or dataset.size != count:
            raise ValueError(f"{key} does not hold the {count} numbers that are declared")
        return np.asarray(dataset[()])


def _from_binary(item: ET.Element, name: str, folder: Path, count: int) -> Array:
    # meshio stores the path that it was given, which may have meant another folder.
    path = _beside(folder, name)
    if not path.is_file():
        path = folder / name
    if item.get("Compression", "Raw").lower() != "raw":
        raise InputError("compressed binary data are not supported. Write the mesh with HDF5.")
    number_type = item.get("DataType", item.get("NumberType", "Float")).lower()
    width = 1 if number_type.endswith("char") else int(item.get("Precision", "4"))
    byte_order = _BYTE_ORDERS[item.get("Endian", "Native").lower()]
    dtype = np.dtype(f"{byte_order}{_KINDS[number_type]}{width}")
    if not path.is_file():
        raise FileNotFoundError(f"{name} is not there")
    return np.fromfile(path, dtype, count, offset=int(item.get("Seek", "0")))


def _beside(folder: Path, name: str) -> Path:
    """The file of that name in `folder`. A Windows path may have either kind of slash."""
    return folder / PureWindowsPath(name).name
