"""Groups of labelled arrays, in NetCDF-4 files and in xarray.

Files are written and read with netCDF4 alone, since importing xarray takes longer than a small fit.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from raptor.atomic import PathLike, as_path, replacing
from raptor.errors import RaptorError

if TYPE_CHECKING:
    import xarray as xr

ROOT = "/"
MAX_VALUES = 500_000_000

_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_HEAP_MARK = b"GCOL\x01"
_HEAP_HEADER = 16


@dataclass(frozen=True, eq=False)
class Variable:
    """Numbers, booleans, or text (as an array of objects) over named dimensions."""

    dims: tuple[str, ...]
    values: NDArray[Any]
    attrs: Mapping[str, Any] = field(default_factory=dict)
    is_coordinate: bool = False


@dataclass(frozen=True, eq=False)
class Group:
    """Variables that share dimensions."""

    variables: Mapping[str, Variable] = field(default_factory=dict)
    attrs: Mapping[str, Any] = field(default_factory=dict)


Groups: TypeAlias = Mapping[str, Group]


def to_tree(groups: Groups) -> xr.DataTree:
    """The tree that `xarray.open_datatree` gives for the file of these groups."""
    import xarray as xr

    datasets = {}
    for name, group in groups.items():
        parts = {key: (v.dims, _for_xarray(v.values), dict(v.attrs)) for key, v in group.variables.items()}
        coordinates = {key: parts.pop(key) for key, v in group.variables.items() if v.is_coordinate}
        datasets[name] = xr.Dataset(parts, coordinates, dict(group.attrs))
    return xr.DataTree.from_dict(datasets)


def _for_xarray(values: NDArray[Any]) -> NDArray[Any]:
    return values.astype(str) if values.dtype == object else values


def write(groups: Groups, path: PathLike) -> None:
    """Write the groups, leaving any earlier file as it was if that fails."""
    import netCDF4

    with replacing(path) as temporary:
        try:
            with netCDF4.Dataset(temporary, "w", format="NETCDF4") as root:
                for name, group in groups.items():
                    _write_group(root if name == ROOT else root.createGroup(name), group)
        except RuntimeError as error:  # The library does not say which system call failed.
            raise OSError(f"the disk may be full ({error})") from error


def _write_group(node: Any, group: Group) -> None:
    node.setncatts(dict(group.attrs))
    labels = {name: v for name, v in group.variables.items() if v.is_coordinate and v.dims != (name,)}
    for name, variable in group.variables.items():
        values, attrs = variable.values, dict(variable.attrs)
        for dimension, size in zip(variable.dims, values.shape, strict=True):
            if dimension not in node.dimensions:
                node.createDimension(dimension, size)
        if values.dtype == bool:  # NetCDF has no booleans; this is xarray's convention for them.
            values, attrs["dtype"] = values.astype(np.int8), "bool"
        if labels and not variable.is_coordinate:
            attrs["coordinates"] = " ".join(labels)
        if values.dtype == object:
            stored = node.createVariable(name, str, variable.dims)
        else:  # The checksum turns a flipped bit into an error on reading.
            stored = node.createVariable(name, values.dtype, variable.dims, fletcher32=True, fill_value=False)
        stored.setncatts(attrs)
        if values.size:
            stored[...] = values


def read(path: PathLike) -> dict[str, Group]:
    """The root and the groups directly under it, read in full."""
    import netCDF4

    # Given a name, the library would take "https://..." for a server, and would hold a lock on a file.
    content = _content(as_path(path))
    try:
        _check_heaps(content)
        with netCDF4.Dataset("result", memory=content) as root:
            root.set_auto_maskandscale(False)
            nodes = {ROOT: root, **root.groups}
            values = sum(math.prod(v.shape) for node in nodes.values() for v in node.variables.values())
            if values > MAX_VALUES:
                raise RaptorError(f"{path} holds more than the limit of {MAX_VALUES:,} values.")
            return {name: _read_group(node) for name, node in nodes.items()}
    except (OSError, RuntimeError, ValueError, AttributeError, LookupError) as error:
        raise damaged(path, getattr(error, "strerror", None) or str(error)) from error


def damaged(path: PathLike, reason: str) -> RaptorError:
    """The error for a result file that cannot be trusted."""
    return RaptorError(f"{path} is damaged or incomplete ({reason}). Restore a copy, or run the fit again.")


def _content(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            mark = stream.read(len(_HDF5_MARK))
            if mark != _HDF5_MARK:
                fault = "is not a NetCDF-4 file" if mark else "is empty"
                raise RaptorError(f"{file} {fault}. A result file is what `raptor fit` or fit.save writes.")
            return mark + stream.read()
    except FileNotFoundError:
        raise RaptorError(f"the result file {file} does not exist. `raptor fit` writes one.") from None
    except OSError as error:
        raise RaptorError(f"the result file {file} cannot be read: {error.strerror}.") from None


def _check_heaps(content: bytes) -> None:
    """Refuse a broken heap of texts. HDF5 has no checksum there, and can loop in one for ever."""
    start = content.find(_HEAP_MARK)
    while start >= 0:
        at, end = start + _HEAP_HEADER, start + int.from_bytes(content[start + 8 : start + 16], "little")
        while at + _HEAP_HEADER <= end <= len(content):
            index, size = struct.unpack_from("<H6xQ", content, at)
            # Entry 0 is the free space, whose size includes its header. Others are padded to 8 bytes.
            step = _HEAP_HEADER + (size + 7) // 8 * 8 if index else size
            if not 0 < step <= end - at:
                raise ValueError("a heap of texts is corrupt")
            at += step
        start = content.find(_HEAP_MARK, at)


def _read_group(node: Any) -> Group:
    variables = {}
    for name, stored in node.variables.items():
        attrs = {key: stored.getncattr(key) for key in stored.ncattrs()}
        values = np.array(stored[...], dtype=object if stored.dtype is str else None)
        if attrs.pop("dtype", None) == "bool":
            values = values.astype(bool)
        values.flags.writeable = False
        variables[name] = Variable(stored.dimensions, values, attrs, stored.dimensions == (name,))
    return Group(variables, {key: node.getncattr(key) for key in node.ncattrs()})
