"""The model as a Zarr store: the fleet's arrays, and every unit's coefficients and covariance."""

import secrets
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fleetwatch.core.arrays import Array, Arrays
from fleetwatch.core.columns import floats
from fleetwatch.store.folder import Folder, Part
from fleetwatch.store.parts import read_table

_CHUNK_VALUES = 1 << 19
_CUBES = {
    "coefficients": ("unit", "mode", "output", "term"),
    "covariances": ("unit", "mode", "row", "column"),
}


def write_model(
    folder: Folder, arrays: Arrays, axes: dict[str, list[str]], tables: dict[str, list[Part]]
) -> dict[str, Any]:
    """The store is made in memory a chunk at a time, so that its files are checksummed like all others."""
    import zarr
    from zarr.storage import MemoryStore

    root, files = f"model/{secrets.token_hex(6)}.zarr", list[Part]()
    made: dict[str, Any] = {}
    written: set[str] = set()
    store = MemoryStore(made)

    def flush() -> None:
        for key in sorted(made.keys() - written):
            files.append(folder.put(f"{root}/{key}", made[key].to_bytes()))
            written.add(key)
            if not key.endswith("zarr.json"):
                del made[key]

    def create(path: str, shape: tuple[int, ...], dtype: Any, **options: Any) -> Any:
        options.setdefault("chunks", tuple(max(size, 1) for size in shape))
        fill = "" if dtype is str else np.nan if np.dtype(dtype).kind == "f" else 0
        config: Any = {"write_empty_chunks": True}
        return zarr.create_array(
            store,
            name=path,
            shape=shape,
            dtype=dtype,
            fill_value=fill,
            compressors=None,
            config=config,
            **options,
        )

    def stream(path: str, dimensions: tuple[str, ...], dtype: Any, values: Iterable[Array]) -> None:
        each = tuple(len(axes[name]) for name in dimensions[1:])
        size = int(np.prod(each))
        step = min(max(_CHUNK_VALUES // max(size, 8), 1), units)
        chunks = tuple(max(length, 1) for length in (step, *each))
        array = create(path, (units, *each), dtype, chunks=chunks, dimension_names=dimensions)
        for i, chunk in enumerate(_rechunk(values, step * size) if size else ()):
            array[i * step : (i + 1) * step] = chunk.reshape(-1, *each)
            flush()

    def stored(table: str, name: str) -> Iterator[Array]:
        for batch in (batch for part in tables[table] for batch in read_table(folder, part, [name])):
            for values in batch[name].chunks:
                yield np.array(values.to_pylist(), object) if name == "unit" else floats(values)

    units = sum(part["rows"] for part in tables["units"])
    for path, values in arrays.items():
        axis_names = [f"{path.rsplit('/', 1)[1]}_{axis}" for axis in range(values.ndim)]
        array = create(path, values.shape, values.dtype, dimension_names=axis_names)
        if values.size:
            array[...] = values
    for name, labels in axes.items():
        array = create(name, (len(labels),), str, dimension_names=[name])
        if labels:
            array[:] = np.array(labels, object)
    stream("unit", ("unit",), str, stored("units", "unit"))
    for table, dimensions in _CUBES.items():
        stream(table, dimensions, np.float64, stored(table, "value"))
    flush()
    return {"path": root, "files": files, "arrays": list(arrays)}


def _rechunk(values: Iterable[Array], size: int) -> Iterator[Array]:
    held: list[Array] = []
    for piece in values:
        held.append(piece)
        if sum(map(len, held)) >= size:
            joined = np.concatenate(held)
            whole = len(joined) // size * size
            yield from joined[:whole].reshape(-1, size)
            held = [joined[whole:]]
    if sum(map(len, held)):
        yield np.concatenate(held)


def read_model(folder: Folder, about: dict[str, Any]) -> Arrays:
    """The fleet's arrays, from files whose checksums hold."""
    import zarr
    from zarr.core.buffer import cpu
    from zarr.storage import MemoryStore

    keys = {part["path"].removeprefix(about["path"] + "/"): part for part in about["files"]}
    ours = {
        key: part for key, part in keys.items() if key.rsplit("/", 1)[0].count("/") >= 2 and key[:4] == "mode"
    }
    store = MemoryStore({key: cpu.Buffer.from_bytes(folder.load(part)) for key, part in ours.items()})
    return {
        path: np.asarray(zarr.open_array(store, path=path, zarr_format=3)[...]) for path in about["arrays"]
    }
