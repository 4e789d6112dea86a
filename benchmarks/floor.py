"""The I/O floor: decode the columns twice, and write unit, time and six float32 columns once.

A bare script with PyArrow's fastest settings: floor.py FOLDER OUT THREADS [gram].
`gram` adds one BLAS Gram product.
"""

import inspect
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

BATCH = 1 << 17
FASTEST = {
    "use_dictionary": ["u"],
    "compression": "none",
    "write_statistics": False,
    "write_batch_size": BATCH,
}
if "max_rows_per_page" in inspect.signature(pq.ParquetWriter).parameters:
    FASTEST["max_rows_per_page"] = BATCH


def batches(path: Path, group: int):
    reader = pq.ParquetFile(path, read_dictionary=["unit"], pre_buffer=False)
    return reader.iter_batches(BATCH, [group], use_threads=False)


def values(column: pa.Array) -> np.ndarray:
    size = column.type.byte_width
    return np.frombuffer(column.buffers()[1], f"f{size}", len(column), size * column.offset)


def read(task: tuple[Path, int], gram: bool = False) -> None:
    for batch in batches(*task):
        if gram:
            z = np.stack([values(column) for column in batch.columns[2:]])
            z @ z.T


def write(task: tuple[Path, int], out: Path) -> None:
    writer = None
    for batch in batches(*task):
        score = values(batch.columns[-1]).astype(np.float32)
        column = pa.Array.from_buffers(pa.float32(), len(score), [None, pa.py_buffer(score)])
        scores = pa.RecordBatch.from_arrays([batch["unit"], batch["time"], *[column] * 6], list("utabcdef"))
        writer = writer or pq.ParquetWriter(
            out / f"{task[0].stem}-{task[1]}.parquet", scores.schema, **FASTEST
        )
        writer.write(scores)
    writer.close()


def row_groups(folder: Path) -> list[tuple[Path, int]]:
    files = sorted(path for path in folder.glob("*.parquet") if not path.name.startswith("_"))
    return [(path, group) for path in files for group in range(pq.read_metadata(path).num_row_groups)]


if __name__ == "__main__":
    tasks, out = row_groups(Path(sys.argv[1])), Path(sys.argv[2])
    out.mkdir()
    with ThreadPoolExecutor(int(sys.argv[3])) as pool:
        list(pool.map(lambda task: read(task, "gram" in sys.argv[4:]), tasks))
        list(pool.map(lambda task: write(task, out), tasks))
