"""Zarr 2 and 3: a long table of equal 1-D arrays, or xarray's unit × time arrays."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pyarrow as pa

from fleetwatch.core import columns
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import limits, names
from fleetwatch.sources.binding import time_columns
from fleetwatch.sources.finding.files import ChangedError, File, refusing
from fleetwatch.sources.tables import ColumnUse, Detected, RawBatch, Table
from fleetwatch.sources.zarr import decoding
from fleetwatch.sources.zarr.group import (
    Spans,
    ZarrGroup,
    check_sizes,
    listed,
    open_group,
    version_now,
    version_of,
)

# Zarr and its codecs report damaged metadata and chunks in all these ways.
_ERRORS = (ValueError, KeyError, TypeError, RuntimeError, ArithmeticError)
_PIECES_A_TILE = 4  # a tile is larger than a piece of text, because each read has a high cost
_BOUNDS = {"bnds", "bounds", "nv"}  # dimensions that hold the two ends of a period


@dataclass(frozen=True)
class _Grid:
    """How a group's arrays are read as a table."""

    file: File
    version: str  # of the group
    across: str | None  # the dimension of units
    along: str
    keys: frozenset[str]  # the columns of units and times

    def spans(self, units: range, times: range) -> Spans:
        return {self.along: times} if self.across is None else {self.across: units, self.along: times}


@dataclass(frozen=True)
class ZarrTile:
    """A range of times for a range of units, read unit by unit. A long table is one unit's worth of times."""

    grid: _Grid
    units: range
    times: range
    versions: dict[str, str]  # of each column's files, when the store was opened

    @property
    def rows(self) -> int:
        return len(self.units) * len(self.times)

    @property
    def position(self) -> str:
        return f"{self.grid.across} {self.units} {self.times}"

    def place(self, row: int) -> str:
        unit, time = divmod(row, len(self.times))
        place = f"{self.grid.along} {self.times[time]}"
        return f"{self.grid.across} {self.units[unit]}, {place}" if self.grid.across else place

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]:
        file = self.grid.file
        with refusing(file.path, *_ERRORS):
            group = open_group(file)
            if group.version != self.grid.version:
                raise ChangedError.of(file.path)
            held = {name: self._for_each_row(group, name) for name in wanted}
        for first in range(0, self.rows, batch_rows):
            rows = min(batch_rows, self.rows - first)
            yield RawBatch({name: values.slice(first, rows) for name, values in held.items()}, rows)

    def _for_each_row(self, group: ZarrGroup, name: str) -> pa.Array:
        spans = self.grid.spans(self.units, self.times)
        if name in group.arrays:
            found = self._stored(group, name, spans)
        else:  # a dimension without coordinates
            found = columns.column(np.arange(spans[name].start, spans[name].stop))
        if len(found) == self.rows:
            return found
        places = np.arange(len(found), dtype=np.int32)
        if group.dimensions.get(name, (name,)) == (self.grid.along,):
            return found.take(columns.column(np.tile(places, len(self.units))))
        return found.take(columns.column(places.repeat(self.rows // len(found))))

    def _stored(self, group: ZarrGroup, name: str, spans: Spans) -> pa.Array:
        grid, array, own = self.grid, group.arrays[name], group.dimensions[name]
        try:
            values = np.asarray(array[tuple(slice(spans[d].start, spans[d].stop) for d in own)])
        finally:  # a chunk that seems damaged may be one that is being written
            if version_now(grid.file, group.files_of(name, spans)) != self.versions[name]:
                raise ChangedError.of(grid.file.path)
        values = values.T if own == (grid.along, grid.across) else values
        return decoding.decode(array, values.ravel(), group.labels.get(name), is_key=name in grid.keys)


def describe(file: File, reading: Reading, piece_bytes: int) -> Table:
    with refusing(file.path, *_ERRORS):
        group = open_group(file)
        grid = _grid(file, group, reading)
        axes = {grid.across, grid.along}
        held = {name: group.arrays[name] for name, own in group.dimensions.items() if set(own) <= axes}
        types = {name: kind for name, array in held.items() if (kind := decoding.arrow_type(array))}
        held = {name: held[name] for name in types}
        check_sizes(file, list(held.values()))
        limits.check_rows(file.path, file.size, math.prod(group.sizes[axis] for axis in axes if axis))
        tiles = _tiles(grid, group, list(held), _PIECES_A_TILE * piece_bytes // (8 * max(1, len(held))))
    uoms = {
        name: decoding.uom(array)
        for name, array in held.items()
        if "units" in array.attrs and not pa.types.is_timestamp(types[name])
    }
    if grid.across is not None:
        types = {axis: pa.int64() for axis in (grid.across, grid.along) if axis not in types} | types
    detected = Detected(format="Zarr", layout="unit × time" if grid.across else "long table")
    table = Table(file, types, tiles, detected, direct=True, uoms=uoms, unit_axis=grid.across)
    if zeros := [name for name in held if name not in grid.keys and decoding.masks_plain_zeros(held[name])]:
        table.warnings.append(
            f"In {file.path}, 0 is the fill value of {names.listing(zeros, 3)}, so their zeros are missing. "
            "If zeros are readings, write the store with another fill value."
        )
    return table


def _grid(file: File, group: ZarrGroup, reading: Reading) -> _Grid:
    across, along = _axes(group, reading, file.path)
    asked = (across, along, reading.unit, *time_columns(reading.time, group.arrays, file.path))
    keys = (names.find(name, group.arrays, file.path) for name in asked if name)
    return _Grid(file, group.version, across, along, frozenset(filter(None, keys)))


def _axes(group: ZarrGroup, reading: Reading, path: str) -> tuple[str | None, str]:
    """The dimensions of units and of time."""

    def axis(column: str | None) -> str | None:
        name = names.find(column or "", {**group.sizes, **group.arrays}, path)
        own = group.dimensions.get(name or "", (name,))
        return own[0] if len(own) == 1 else None

    unit, time = axis(reading.unit), axis(reading.time)
    shapes = Counter(own for own in group.dimensions.values() if len(own) in (1, 2))
    if not shapes:
        raise InputError(f"{path} holds no 1-D or 2-D arrays. Name the Zarr group that holds the columns.")
    grids = [own for own, _ in shapes.most_common() if len(own) == 2 and {unit, time} - {None} <= set(own)]
    grids = [own for own in grids if not set(own) & _BOUNDS]
    if not grids or (unit is not None and unit == time):
        return None, time or unit or shapes.most_common(1)[0][0][0]
    first, second = grids[0]
    if unit is None and time is None:
        time = first if "time" in first.casefold() or "date" in first.casefold() else second
    return (second, first) if time == first or unit == second else (first, second)


def _tiles(grid: _Grid, group: ZarrGroup, held: Sequence[str], cells: int) -> list[ZarrTile]:
    units, times = group.sizes[grid.across] if grid.across else 1, group.sizes[grid.along]
    if not units * times:
        return []
    wide, deep = _tile_shape(grid, group, held, max(1, cells))
    entries, tiles = listed(grid.file), []
    for unit, time in product(range(0, units, wide), range(0, times, deep)):
        ranges = range(unit, min(units, unit + wide)), range(time, min(times, time + deep))
        spans = grid.spans(*ranges)
        versions = {name: version_of(map(entries.get, group.files_of(name, spans))) for name in held}
        tiles.append(ZarrTile(grid, *ranges, versions))
    return tiles


def _tile_shape(grid: _Grid, group: ZarrGroup, held: Sequence[str], cells: int) -> tuple[int, int]:
    """Units and times. Cut along the edges of chunks, into whole histories where they fit."""
    full = [name for name in held if len(group.dimensions[name]) == (2 if grid.across else 1)]
    chunks = [dict(zip(group.dimensions[name], group.arrays[name].chunks, strict=True)) for name in full]
    wide = max((chunk[grid.across] for chunk in chunks), default=1) if grid.across else 1
    deep = max((chunk[grid.along] for chunk in chunks), default=1)
    # One array chunked by unit and another by time would make a single tile of the whole store.
    largest = max((math.prod(chunk.values()) for chunk in chunks), default=1)
    wide = min(wide, max(1, max(cells, largest) // deep))
    times = group.sizes[grid.along]
    if grid.across and wide * times <= 2 * cells:
        return wide * max(1, cells // (wide * times)), times
    return wide, deep * max(1, cells // (wide * deep))
