"""Parts give back exactly what was put in them, however they save room."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fleetwatch.core.columns import texts
from fleetwatch.store.folder import Folder
from fleetwatch.store.parts import read_arrays, write_arrays, write_table

UNITS = 2000
NAMES = texts([f"u{i}" for i in range(UNITS)])


@pytest.mark.parametrize("first", [0, -128, 128, -(2**15) - 1, 2**40 + 1, 0.5, -0.0, np.nan, np.inf])
def test_arrays_keep_their_bits_and_types(tmp_path, first):
    counts = np.arange(2 * UNITS).reshape(UNITS, 2) % 100
    arrays = {"counts": counts.astype(type(first)), "bytes": counts.astype(np.int8), "flags": counts > 50}
    arrays["counts"][0, 0] = first
    folder = Folder.at(tmp_path)
    _, found = read_arrays(folder, [write_arrays(folder, "memory", NAMES, arrays)])
    for name, values in arrays.items():
        assert (found[name].dtype, found[name].tobytes()) == (values.dtype, values.tobytes())


def test_small_counts_take_little_room(tmp_path):
    counts = np.arange(100.0 * UNITS).reshape(UNITS, 100) % 100
    assert write_arrays(Folder.at(tmp_path), "memory", NAMES, {"counts": counts})["bytes"] < counts.nbytes / 6


@pytest.mark.parametrize("kind", [pa.int64(), pa.timestamp("us", "UTC"), pa.float64()])
def test_times_and_limits_shrink_and_read_back(tmp_path, kind):
    times = np.tile(np.arange(5000) * 600_000_000 - 10**9, 4)
    batch = pa.record_batch(
        {"time": pa.array(times).cast(kind), "limit_shift": np.full(len(times), 10.8, "f4")}
    )
    (part,) = write_table(Folder.at(tmp_path), "scores", [batch], NAMES)
    assert pq.read_table(tmp_path / part["path"]).to_batches() == [batch]
    assert part["bytes"] < (9 if kind == pa.float64() else 1) * len(times)
