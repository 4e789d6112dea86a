"""The values of a Zarr array as an Arrow column, decoded by the CF conventions as xarray does."""

import base64
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from fleetwatch.core import columns
from fleetwatch.core.arrays import Array, Bools
from fleetwatch.core.errors import InputError
from fleetwatch.sources.zarr.cf_times import Since
from fleetwatch.sources.zarr.writing import NO_INTEGER

_TEXT = "OSUT"
_SIGNS = {"true": "u", "false": "i"}  # by `_Unsigned`, for formats that lack one kind of integer


def arrow_type(array: Any) -> pa.DataType | None:
    """None for an array that cannot be a column."""
    kind = array.dtype.kind
    if kind in _TEXT or "labels" in array.attrs:
        return pa.string()
    if kind in "Mm":
        unit = "ns" if np.datetime_data(array.dtype)[0] == "ns" else "us"
        return pa.timestamp(unit) if kind == "M" else pa.duration(unit)
    if kind not in "biuf":
        return None
    if since := _since(array):
        return pa.timestamp(since.unit, array.attrs.get("timezone"))
    return pa.float64() if _is_packed(array) else pa.from_numpy_dtype(_meant_dtype(array))


def decode(array: Any, values: Array, labels: Any = None, *, is_key: bool = False) -> pa.Array:
    """`values` are flat values of `array`, and `labels` is the array of names that they are codes into.

    In a key, which is a unit or a time, zero is a value even if it is the fill value.
    """
    if values.dtype.kind in _TEXT:
        return _text(values)
    kind: Any = arrow_type(array)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if values.dtype.kind in "Mm":
        ticks = values.astype(f"{values.dtype.kind}8[{kind.unit}]").view(np.int64)
        return columns.column(ticks, kind, ~np.isnat(values))
    if labels is not None:
        return _labelled(values, labels)
    known = _known(array, values, is_key)
    values = values.view(_meant_dtype(array))
    if _is_packed(array):
        scale, offset = (_number(array, *usual) for usual in (("scale_factor", 1), ("add_offset", 0)))
        values = values.astype(np.float64) * scale + offset
    if since := _since(array):
        return _timestamps(array, since, values, known)
    return columns.column(values, valid=known)


def uom(array: Any) -> str:
    """The `units` of an array that stays numbers. A count of time means nothing without its calendar."""
    calendar = array.attrs.get("calendar", "standard")
    return str(array.attrs["units"]) + ("" if calendar == "standard" else f" ({calendar})")


def masks_plain_zeros(array: Any) -> bool:
    """Zero is Zarr's own default, so the writer of an array that is not packed may not have meant it."""
    return bool(_own_fill(array) == 0) and not _is_packed(array)


def _since(array: Any) -> Since | None:
    return Since.of(str(array.attrs.get("units", "")), str(array.attrs.get("calendar", "standard")))


def _is_packed(array: Any) -> bool:
    return "scale_factor" in array.attrs or "add_offset" in array.attrs


def _number(array: Any, attribute: str, usual: float) -> float:
    """Converters from netCDF may leave it as a list of one."""
    return float(np.asarray(array.attrs.get(attribute, usual)).item())


def _meant_dtype(array: Any) -> Any:
    stored, sign = array.dtype, _SIGNS.get(str(array.attrs.get("_Unsigned")).lower())
    return np.dtype(f"{sign}{stored.itemsize}") if sign and stored.kind in "iu" else stored.newbyteorder("=")


def _own_fill(array: Any) -> Any:
    """In format 2, xarray keeps `_FillValue` as the array's own fill value."""
    is_xarray_2 = array.metadata.zarr_format == 2 and "_ARRAY_DIMENSIONS" in array.attrs
    return array.fill_value if is_xarray_2 and array.dtype.kind in "iuf" else None


def _known(array: Any, values: Array, is_key: bool) -> Bools | None:
    """Where the stored values are not one of those that stand for none. None if nothing does."""
    fills = [*_fills(array.attrs.get("missing_value")), *_fills(array.attrs.get("_FillValue"))]
    fills += [fill for fill in _fills(_own_fill(array)) if fill or not is_key]
    fills += [NO_INTEGER] * (values.dtype == np.int64)
    known = None
    for fill in (fill for fill in fills if fill == fill):
        for view in {values.dtype, _meant_dtype(array)}:  # writers differ in which of them a fill is
            with np.errstate(over="ignore"):
                differs = values.view(view) != fill
            known = differs if known is None else known & differs
    return known


def _fills(attribute: Any) -> list[Any]:
    if isinstance(attribute, str):
        with suppress(ValueError):
            return [float(attribute)]
        attribute = np.frombuffer(base64.b64decode(attribute), "<f8")  # as format 3 holds a float
    return [] if attribute is None else list(np.ravel(attribute).tolist())


def _timestamps(array: Any, since: Since, counts: Array, known: Bools | None) -> pa.Array:
    if counts.dtype.kind == "f":
        known = np.isfinite(counts) if known is None else known & np.isfinite(counts)
    if known is not None and not known.all():
        counts = np.where(known, counts, 0)
    if (ticks := since.ticks(counts)) is None:
        raise InputError(
            f"The times of {array.store_path}, in {array.attrs['units']!r}, are not dates in range. "
            "Write them again from an origin such as 1970-01-01."
        )
    return columns.column(ticks, arrow_type(array), known)


def _labelled(codes: Array, labels: Any) -> pa.Array:
    """Only the names between the least and the greatest code are fetched."""
    known = (codes >= 0) & (codes < labels.shape[0])
    low = int(codes.min(where=known, initial=labels.shape[0]))
    high = int(codes.max(where=known, initial=0))
    return columns.coded(codes - low, labels[low : high + 1].tolist() if known.any() else [], known)


def _text(values: Array) -> pa.Array:
    """Only the first of each run of equal cells goes through Python."""
    starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    heads = [
        cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell or "")
        for cell in values[starts].tolist()
    ]
    distinct = columns.texts(heads).dictionary_encode()
    codes = np.repeat(columns.numbers(distinct.indices, np.int32), np.diff(starts, append=len(values)))
    return columns.coded(codes, distinct.dictionary)
