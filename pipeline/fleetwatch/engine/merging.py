"""Plan a round of merging, at a cost that goes with the number of files and not with its square.

A *chain* is a list of sorted files, each wholly before the next. A round merges every `FAN_IN` chains into
one. The client only cuts each such group into *sections* of about `FAN_IN` files. A task cuts a section into
*stretches* that fit in memory and writes their slices to a file, where the task that merges each reads them.
"""

import json
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Ints
from fleetwatch.core.columns import column
from fleetwatch.engine.packing import Packed
from fleetwatch.engine.progress import checkpoint
from fleetwatch.engine.staged import Key, Staged, find_name
from fleetwatch.store.folder import Folder

# A stretch has a slice of each chain. More chains at once would make those too small to be worth a request,
# and fewer would take more rounds, each of which writes every row again.
FAN_IN = 128
_SAMPLES = 64  # for each stretch: its size then errs by an eighth at most, in standard deviation
Chain = list[Staged]


class Section(NamedTuple):
    """The rows of a group of chains from `low` up to `high`, where None is no bound."""

    group: int
    files: list[Staged]  # those that may hold such rows, in the order of their chains
    low: Key | None
    high: Key | None


class FileSlice(NamedTuple):
    """The rows of a file from `low` up to `high`, which belong to its units from `first` up to `end`."""

    file: Staged
    low: int
    high: int
    first: int
    end: int

    def read(self) -> tuple[pa.Array, Ints, Packed]:
        """The names of the units, each row's index among them, and the rows."""
        names, starts = self.file.index(self.first, self.end)
        codes = np.repeat(np.arange(len(names)), np.diff(starts.clip(self.low, self.high)))
        return names, codes, self.file.packed(self.low, self.high)


@dataclass(frozen=True, slots=True)
class Stretch:
    """The bytes of a plan file that list what one task merges."""

    group: int
    plan: str
    start: int
    end: int

    def slices(self, folder: Folder) -> list[FileSlice]:
        listed = json.loads(bytes(folder.read_range(self.plan, self.start, self.end)))
        return [FileSlice(Staged.from_json(folder, file), *bounds) for file, *bounds in listed]


class _Sample(NamedTuple):
    name: str
    file: int
    row: int


def link(runs: Sequence[Staged]) -> list[Chain]:
    """Runs that follow each other, as those of an input in order do, are a chain already."""
    chains: list[Chain] = []
    for run in runs:
        if chains and chains[-1][-1].last < run.first:
            chains[-1].append(run)
        else:
            chains.append([run])
    return chains


def group_chains(chains: Sequence[Chain]) -> list[Sequence[Chain]]:
    """Groups of neighbours, so that the earlier of two rows stays first; as small as the rounds allow."""
    rounds = 1
    while FAN_IN**rounds < len(chains):
        rounds += 1
    size = next(size for size in range(1, FAN_IN + 1) if size**rounds >= len(chains))
    return [chains[i : i + size] for i in range(0, len(chains), size)]


def cut_sections(group: int, chains: Sequence[Chain]) -> list[Section]:
    """Cut where every `FAN_IN`th file starts: before its unit, unless that unit fills the section."""
    files = [file for chain in chains for file in chain]
    marks = sorted(file.first for file in files)[::FAN_IN]
    cuts = [mark if mark.unit == before.unit else Key.before(mark.unit) for before, mark in pairwise(marks)]
    sections = [Section(group, [], low, high) for low, high in pairwise([None, *cuts, None])]
    for file in files:
        for section in sections[bisect_right(cuts, file.first) : bisect_right(cuts, file.last) + 1]:
            section.files.append(file)
    return [section for section in sections if section.files]


def plan_section(section: Section, folder: Folder, stretch_rows: int) -> list[Stretch]:
    """Cut a section into stretches of about `stretch_rows`, and write down the slices of each."""
    stride = max(stretch_rows // _SAMPLES, 1)
    sampled = folder.each(lambda file: _sample(section, file, stride), range(len(section.files)))
    samples = sorted(sample for found in sampled for sample in found)
    cuts = [section.low, *_choose_cuts(samples, section), section.high]
    checkpoint()
    sliced = folder.each(lambda file: _slice(file, cuts), section.files)
    described = [file.to_json() for file in section.files]
    stretches, position = [], 0
    with folder.create("work/plan", ".jsonl") as sink:
        for slices in zip(*sliced, strict=True):
            listed = [(file, *s[1:]) for file, s in zip(described, slices, strict=True) if s.low < s.high]
            if listed:
                size = sink.write(json.dumps(listed).encode() + b"\n")
                stretches.append(Stretch(section.group, sink.name, position, position + size))
                position += size
    return stretches


def _sample(section: Section, number: int, stride: int) -> list[_Sample]:
    """Every `stride`th row of a file in the section. Files are often alike, so each has its own offset."""
    file = section.files[number]
    names, starts = file.index(0, file.units)
    low, high = _rows_at(file, names, starts, [section.low, section.high])
    rows = np.arange(low + int(file.part["xxh3"], 16) % stride, high, stride)
    units = names.take(column(np.searchsorted(starts, rows, "right") - 1)).to_pylist()
    return [_Sample(name, number, row) for name, row in zip(units, rows.tolist(), strict=True)]


def _choose_cuts(samples: list[_Sample], section: Section) -> list[Key]:
    """Cut between units, and inside only those that are too long to sort at once."""
    cuts: list[Key] = []
    held = 0
    for name, found in groupby(samples, key=lambda sample: sample.name):
        own = list(found)
        if held + len(own) > _SAMPLES:
            cuts.append(Key.before(name))
            held = 0
        if len(own) > _SAMPLES:
            times = sorted(_times(own, section.files))
            cuts += [Key(name, time) for time in times[_SAMPLES::_SAMPLES]]
        held += len(own)
    return [cut for cut in cuts if section.low is None or cut > section.low]


def _times(samples: list[_Sample], files: list[Staged]) -> Iterator[float]:
    for number, own in groupby(samples, key=lambda sample: sample.file):
        yield from files[number].times([sample.row for sample in own])


def _slice(file: Staged, cuts: Sequence[Key | None]) -> list[FileSlice]:
    """What lies between each two cuts, which may be nothing."""
    names, starts = file.index(0, file.units)
    rows = _rows_at(file, names, starts, cuts)
    firsts = (np.searchsorted(starts, rows[:-1], "right") - 1).tolist()
    ends = np.searchsorted(starts, rows[1:]).tolist()
    return [FileSlice(file, *bounds) for bounds in zip(rows[:-1], rows[1:], firsts, ends, strict=True)]


def _rows_at(file: Staged, names: pa.Array, starts: Ints, cuts: Sequence[Key | None]) -> list[int]:
    """The first row at or after each cut. A leading None is the start, and a trailing one the end."""
    return [
        (file.rows if i else 0) if cut is None else _row_at(file, names, starts, cut)
        for i, cut in enumerate(cuts)
    ]


def _row_at(file: Staged, names: pa.Array, starts: Ints, cut: Key) -> int:
    if cut <= file.first:
        return 0
    if cut > file.last:
        return file.rows
    unit = find_name(names, cut.unit)
    low, high = int(starts[unit]), int(starts[unit + 1])
    if cut.time == -math.inf or names[unit].as_py() != cut.unit or cut.time <= file.time(low):
        return low
    if cut.time > file.time(high - 1):
        return high
    return bisect_left(range(high), cut.time, low, key=file.time)
