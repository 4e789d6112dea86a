"""How much a task may hold, so that the whole run stays within `--memory`."""

import ctypes
import os
import re
import sys
from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Ints
from fleetwatch.core.errors import InputError

MIB = 1 << 20
_PROCESS = 420 * MIB  # the interpreter, its libraries, the compiler and the central solve
_WORKER_PROCESS = 200 * MIB  # less, as it solves nothing and shares the libraries' code with the client
_TASK = 48 * MIB  # file buffers, and what the allocators keep
# The least and the most: below, fixed costs would show, and above, nothing gets faster.
_BATCH_ROWS = (1 << 10, 1 << 17)
_BLOCK_UNITS = (4, 1 << 16)
_BLOCK_ROWS = (1 << 10, 1 << 22)
_SORT_ROWS = (1 << 14, 1 << 21)
_LONG_UNIT = 1500  # rows, beyond which no more is kept of a unit
_AMPLE = 512 * MIB  # for a task when --memory is not given: enough for the largest blocks of a usual job
_SHARES = 3  # a task's room goes equally to its batch, its units and their held rows
_BLOCKS_A_WORKER = 16  # so that waiting for the last block costs little
_SMALL_BLOCK = 1 << 17  # rows; a smaller block is not worth its files
_ROWS_A_HELD_ROW = 4  # that a block may have, as most rows are streamed and not held
_PREFIXES = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}


@dataclass(frozen=True)
class Footprint:
    """The bytes that a task holds."""

    row: int  # for each row of a batch
    unit: int  # for each unit of a block
    block_row: int  # for each of a block's `held_rows`
    sorted_row: int  # for each row that it sorts

    @classmethod
    def of_columns(cls, columns: int) -> "Footprint":
        """For work that only moves rows."""
        return cls(row=32 * (columns + 2), unit=256, block_row=1, sorted_row=24 * (columns + 1) + 72)


@dataclass(frozen=True)
class Budget:
    workers: int
    batch_rows: int
    block_units: int
    block_rows: int
    sort_rows: int

    def rows_a_block(self, total: int) -> int:
        """Enough blocks to keep the workers level, but large enough that their fixed costs do not show."""
        wanted = max(1 << (total // (_BLOCKS_A_WORKER * self.workers)).bit_length(), _SMALL_BLOCK)
        return min(wanted, _ROWS_A_HELD_ROW * self.block_rows, _BLOCK_ROWS[1])

    def split(self, starts: Ints) -> list[int]:
        """Where to cut the units that begin at `starts` so that each share fits, with both ends."""
        held, cuts = np.append(0, np.cumsum(held_rows(starts))), [0]
        while cuts[-1] < len(starts) - 1:
            fitting = int(np.searchsorted(held, held[cuts[-1]] + self.block_rows))
            cuts.append(min(cuts[-1] + self.block_units, fitting, len(starts) - 1))
        return cuts


def held_rows(starts: Ints) -> Ints:
    """What is kept of a unit stops growing with its rows, so a long one counts as a short one."""
    return np.minimum(np.diff(starts), _LONG_UNIT)


def parse_size(text: str) -> int:
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([kmgt]?)(i?)b?\s*", text.lower())
    if not match:
        raise InputError(f"--memory is {text!r}. Write a size such as 1GiB or 800MB.")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** _PREFIXES[match[2]])


def give_back_memory() -> None:
    """Allocators keep what the client and each worker have freed, so that their peaks would add up."""
    import pyarrow as pa

    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def plan_budget(
    footprint: Footprint, memory: int | None, workers: int, *, processes: int = 0, fewer: bool = False
) -> Budget:
    """Share `memory` among `workers` tasks, or `fewer` if allowed, run here or in further `processes`."""
    streaming = _BATCH_ROWS[0] * footprint.row + _BLOCK_UNITS[0] * footprint.unit
    least = _TASK + max(_SHARES * streaming, _SORT_ROWS[0] * footprint.sorted_row)
    fixed = _PROCESS + processes * _WORKER_PROCESS
    if memory is None:
        import psutil

        wanted = fixed + workers * max(least, _AMPLE)
        memory = max(
            min(wanted, psutil.virtual_memory().total // 2), fixed + least * (1 if fewer else workers)
        )
    if fewer:
        workers = max(1, min(workers, (memory - fixed) // (2 * least)))
    share = (memory - fixed) // workers
    if share < least:
        needed = -(-(fixed + workers * least) // MIB)
        raise InputError(
            f"--memory allows {memory / MIB:,.0f}MiB, but {workers} worker(s) need {needed}MiB for this job. "
            f"Give --memory {needed}MiB or more{', or fewer --workers' if workers > 1 else ''}."
        )
    room = share - _TASK
    return Budget(
        workers,
        _fitting(room // _SHARES // footprint.row, _BATCH_ROWS),
        _fitting(room // _SHARES // footprint.unit, _BLOCK_UNITS),
        _fitting(room // _SHARES // footprint.block_row, _BLOCK_ROWS),
        _fitting(room // footprint.sorted_row, _SORT_ROWS),
    )


def _fitting(count: int, bounds: tuple[int, int]) -> int:
    """A power of two, so that a slightly different budget plans the same blocks."""
    return min(max(1 << max(count.bit_length() - 1, 0), bounds[0]), bounds[1])
