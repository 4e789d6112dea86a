"""Time reading CSV into Parquet, beside PyArrow's own streaming read and write.

Every case runs on one thread and ends in the same Parquet writer, so the ratios show what the reader adds:
detection, checks and typed batches. Ordering the rows is the engine's work, and is not timed here.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from fleetwatch.core.columns import column
from fleetwatch.core.reading import Reading
from fleetwatch.sources.opening import open_source

ROWS = 3_000_000
SIGNALS = ["x1", "x2", "x3", "x4", "y"]
REPEATS = 3


def main(scale: float = 1.0) -> None:
    rows = max(1_000, int(ROWS * scale))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_files(folder, rows)
        cases = {"PyArrow": partial(_floor, folder / "clean.csv")}
        cases |= {case: partial(_ours, folder / f"{case}.csv") for case in ("clean", "semicolon", "messy")}
        seconds = dict.fromkeys(cases, float("inf"))
        for _ in range(REPEATS):
            for case, batches in cases.items():
                seconds[case] = min(seconds[case], _time(batches, folder / "out.parquet", rows))
    print(f"CSV to Parquet, {rows:,} rows, best of {REPEATS}")
    print(f"  PyArrow's streaming read and write  {seconds['PyArrow']:6.2f} s")
    for title, case, base, target in (
        ("clean", "clean", "PyArrow", " (target 2)"),
        ("semicolons and decimal commas", "semicolon", "clean", " (target 1.5)"),
        ("also day-first dates and junk", "messy", "clean", ""),
    ):
        print(f"  {title:<35} {seconds[case]:6.2f} s  {seconds[case] / seconds[base]:.2f}× {base}{target}")


def _write_files(folder: Path, rows: int) -> None:
    rng, step = np.random.default_rng(0), 200_000
    for first in range(0, rows, step):
        index = np.arange(first, min(rows, first + step))
        stamps = pa.array(1_700_000_000 + 600 * (index % 5_000), pa.timestamp("s"))
        columns = {"unit": pa.array(np.char.add("T", (index // 5_000).astype(str))), "time": stamps}
        columns |= {name: pa.array(rng.normal(50, 20, len(index)).round(3)) for name in SIGNALS}
        junk = np.where(rng.random(len(index)) < 0.01, "Comm Fail", columns["y"].cast("string").to_pylist())
        clean, messy = (
            _csv(columns, not first),
            _csv(columns | {"y": pa.array(junk)}, not first, "%d/%m/%Y %H:%M"),
        )
        european = bytes.maketrans(b",.", b";,")
        texts = {"clean": clean, "semicolon": clean.translate(european), "messy": messy.translate(european)}
        for case, text in texts.items():
            with open(folder / f"{case}.csv", "ab") as file:
                file.write(text)


def _csv(columns: dict[str, pa.Array], header: bool, time_format: str = "%Y-%m-%d %H:%M:%S") -> bytes:
    sink = pa.BufferOutputStream()
    table = pa.table(columns | {"time": pc.strftime(columns["time"], time_format)})
    csv.write_csv(table, sink, csv.WriteOptions(include_header=header, quoting_style="none"))
    return bytes(sink.getvalue())


def _floor(path: Path) -> Iterable[pa.RecordBatch]:
    return csv.open_csv(path, csv.ReadOptions(use_threads=False, block_size=4 << 20))


def _ours(path: Path) -> Iterator[pa.RecordBatch]:
    source = open_source(path, Reading(unit="unit", time="time"), SIGNALS)
    for piece in source.pieces:
        for batch in piece.read(1 << 16):
            arrays = [
                batch.unit,
                column(batch.time, source.clock.arrow_type()),
                *map(column, batch.numbers.values()),
            ]
            yield pa.record_batch(arrays, ["unit", "time", *SIGNALS])


def _time(batches: Callable[[], Iterable[pa.RecordBatch]], output: Path, rows: int) -> float:
    start, writer = time.perf_counter(), None
    for batch in batches():
        writer = writer or pq.ParquetWriter(output, batch.schema, use_dictionary=["unit"])
        writer.write_batch(batch)
    assert writer is not None
    writer.close()
    seconds = time.perf_counter() - start
    assert pq.read_metadata(output).num_rows == rows
    return seconds


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
