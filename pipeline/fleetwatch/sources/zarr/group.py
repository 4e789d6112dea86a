"""The arrays of a Zarr group, and the files that hold their values."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any

import zarr

from fleetwatch.core.errors import InputError
from fleetwatch.sources import limits
from fleetwatch.sources.finding.files import File, digest
from fleetwatch.sources.finding.storage import ListingEntry, locate
from fleetwatch.sources.tables import overlapped
from fleetwatch.sources.zarr.writing import MARK

_FEW_LABELS = 1 << 16  # up to here they are read once, and beyond it each tile reads its own

Spans = Mapping[str, range]  # by dimension


@dataclass(frozen=True)
class ZarrGroup:
    arrays: dict[str, Any]  # by column name
    dimensions: dict[str, tuple[str, ...]]
    labels: dict[str, Any]  # of the columns that are codes
    sizes: dict[str, int]  # of the dimensions
    version: str  # changes with the metadata

    def files_of(self, name: str, spans: Spans) -> list[str]:
        """The chunks or shards of a column that hold these spans, named from the group."""
        array = self.arrays[name]
        places = [
            range(spans[dimension].start // step, -(-spans[dimension].stop // step))
            for dimension, step in zip(self.dimensions[name], array.shards or array.chunks, strict=True)
        ]
        return [f"{array.path}/{array.metadata.encode_chunk_key(place)}" for place in product(*places)]


@lru_cache(4)
def open_group(file: File) -> ZarrGroup:
    """From each array's own metadata: a consolidated copy, like a cached listing, misses later changes."""
    fresh = {"use_listings_cache": False} if file.is_remote and "::" not in file.location else None
    stored = zarr.open_group(file.location, mode="r", use_consolidated=False, storage_options=fresh)
    mark: Any = stored.attrs.get(MARK, {"rows": 0})
    if mark["rows"] is None:
        raise InputError(f"{file.path} was not written to the end. Remove it and write it again.")
    found: dict[str, Any] = dict(sorted(stored.arrays()))
    limits.check_columns(file.path, len(found))
    found = {key: found[key] for key in mark.get("columns", ())} | found
    lookups = {key: array.attrs["labels"] for key, array in found.items() if "labels" in array.attrs}
    facts = [
        (key, array.shape, array.chunks, str(array.dtype), dict(array.attrs)) for key, array in found.items()
    ]
    group = ZarrGroup({}, {}, {}, {}, digest(facts))
    for key, array in found.items():
        given = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
        own = tuple(given if given and all(given) else (f"axis of {size}" for size in array.shape))
        if key in lookups.values() or len(set(own)) < len(own):
            continue
        name = str(array.attrs.get("column", key))
        group.arrays[name], group.dimensions[name] = array, own
        if key in lookups:
            labels = found[lookups[key]]
            check_sizes(file, [labels])
            group.labels[name] = labels[:] if labels.shape[0] <= _FEW_LABELS else labels
        for dimension, size in zip(own, array.shape, strict=True):
            if group.sizes.setdefault(dimension, size) != size:
                raise InputError(
                    f"Array {key!r} of {file.path} differs from others in its length along {dimension!r}."
                )
    return group


def check_sizes(file: File, arrays: Sequence[Any]) -> None:
    """Chunks that were never written cost nothing to declare, and as much as any to read."""
    chunks = 0
    for array in arrays:
        limits.check_rows(file.path, file.size, math.prod(array.shape))
        limits.check_chunk(
            f"Array {array.path!r} of {file.path}", math.prod(array.chunks) * array.dtype.itemsize
        )
        chunks += math.prod(
            -(-size // max(1, step)) for size, step in zip(array.shape, array.chunks, strict=True)
        )
    limits.check_chunks(file.path, file.size, chunks)


def listed(file: File) -> dict[str, ListingEntry]:
    storage, root = locate(file.location)
    return storage.walk(root)


def version_of(entries: Iterable[ListingEntry | None]) -> str:
    return digest([entry and (entry.size, entry.version) for entry in entries])


def version_now(file: File, names: Sequence[str]) -> str:
    """Of these files of the group."""
    storage, root = locate(file.location)
    paths = [f"{root}/{name}".removeprefix("" if root else "/") for name in names]
    return version_of(overlapped(storage.entry, paths) if file.is_remote else map(storage.entry, paths))
