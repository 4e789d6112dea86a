"""A sort-merge join: regroup the input and each joined table, then give every block its joined columns.

Both sides are in order of key and time by then, so the cost does not depend on the order of either file.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.core.joins import UNJOINED
from fleetwatch.engine.budget import Budget
from fleetwatch.engine.packing import Packed
from fleetwatch.engine.progress import checkpoint
from fleetwatch.engine.regroup import Regrouping, WrittenRows, regroup
from fleetwatch.engine.rows import Layout, Vocabulary, add_labels
from fleetwatch.engine.staged import Regrouped, Sorted, Staged
from fleetwatch.engine.workers import Workers
from fleetwatch.sources.base import JoinedTable, Source
from fleetwatch.sources.reshaping.as_of import NO_KEY, ONE_KEY, JoinedRows, start_join, word_hash, word_hashes
from fleetwatch.sources.reshaping.join import about
from fleetwatch.sources.values.notes import review
from fleetwatch.store.folder import Folder, fingerprint
from fleetwatch.store.parts import read_record, write_record
from fleetwatch.store.receipts import recall

_READ_CELLS = 1 << 19  # of a joined table, at a time


@dataclass(frozen=True)
class _SortedTable:
    table: JoinedTable  # without its pieces
    files: list[Staged]
    carried: JoinedRows  # the newest rows of earlier deliveries

    @property
    def key(self) -> str:
        carried = [values.tobytes().hex() for values in vars(self.carried).values()]
        how = [self.table.record.get(name) for name in ("key", "input_key", "within", "columns")]
        return fingerprint([file.part["xxh3"] for file in self.files], how, carried)


@dataclass(frozen=True)
class _JoinJob:
    folder: Folder
    own: Layout  # of the input's files
    layout: Layout  # of those that are written
    tables: list[_SortedTable]
    key: str


def regroup_joined(
    source: Source, layout: Layout, recipe: str, folder: Folder, workers: Workers, budget: Budget
) -> Regrouping:
    """As `regroup`, with the joined columns. Each join's record gets the newest rows of its table."""
    if not source.joined:
        return regroup(source, layout, recipe, folder, workers, budget)
    numbers, labels = source.own_columns(layout.numbers, layout.labels)
    own = Layout(tuple(numbers), tuple(labels))
    result = regroup(source, own, recipe, folder, workers, budget)
    tables = []
    for table in source.joined:
        their_recipe = fingerprint(recipe, table.record["key"], table.record["time"])
        theirs = regroup(
            table.source, Layout(table.numbers, table.labels), their_recipe, folder, workers, budget
        )
        told = about(table.record["path"], review(theirs.notes))
        source.warnings += [warning for warning in told if warning not in source.warnings]
        carried, words = _carried_rows(table, folder)
        add_labels(words, theirs.labels)
        add_labels(result.labels, words)
        result.outcomes += theirs.outcomes
        files = [file for block in theirs.blocks for file in block.files]
        if table.timed:
            newest = [*workers.map(_newest_rows, files), carried]
            _keep_newest(table, sum(newest[1:], newest[0]).newest(), words, folder)
        tables.append(_SortedTable(replace(table, source=replace(table.source, pieces=[])), files, carried))

    job = _JoinJob(folder, own, layout, tables, fingerprint([table.key for table in tables], own, layout))
    files = [file for block in result.blocks for file in block.files]
    joined = (
        result.collect(outcome, folder)[0] for outcome in workers.map(_join, files, job, label="Joining")
    )
    result.blocks = [Regrouped(tuple(next(joined) for _ in block.files)) for block in result.blocks]
    result.labels = {name: result.labels.get(name, set()) for name in layout.labels}
    return result


def _join(file: Staged, job: _JoinJob) -> WrittenRows:
    key = fingerprint("packed join", file.part["xxh3"], job.key)
    if outcome := recall(job.folder, key, WrittenRows):
        return outcome
    (names, starts), matrix = file.index(0, file.units), file.packed(0, file.rows).matrix()
    time = np.ascontiguousarray(matrix[:, 0]).view(file.dtype)
    numbers = dict(zip(job.own.numbers, matrix.T[1:], strict=False))
    labels = dict(zip(job.own.labels, matrix.T[1 + len(numbers) :], strict=True))
    units = np.repeat(word_hashes(names.to_pylist())[:-1], np.diff(starts))
    matched = np.ones(file.rows, bool)
    for other in job.tables:
        table, site = other.table, other.table.record["input_key"]
        keys = units if site is None else np.nan_to_num(labels[site], nan=NO_KEY).astype(np.int64)
        join = start_join(table, keys, time)
        for rows in _rows_for(other, file, keys, time):
            join.offer(rows)
        join.offer(other.carried)
        values, found = join.matches(table.record["within"])
        numbers |= zip(table.numbers, values.T, strict=False)
        labels |= zip(table.labels, values.T[len(table.numbers) :], strict=True)
        matched &= found
        checkpoint()
    packed = Packed.of(
        time, [numbers[name] for name in job.layout.numbers], [labels[name] for name in job.layout.labels]
    )
    written = Staged.write(job.folder, Sorted(names, starts, packed, file.dtype))
    notes = Counter({UNJOINED: int(np.count_nonzero(~matched))})
    return WrittenRows.remember(job.folder, key, [written], notes, {})


def _rows_for(other: _SortedTable, ours: Staged, keys: Ints, time: Array) -> Iterator[JoinedRows]:
    """The parts of a joined table that may hold matches for the rows of `ours`."""
    record = other.table.record
    wanted = np.unique(keys) if record["key"] else word_hashes([ONE_KEY])[:-1]
    by_unit = record["key"] is not None and record["input_key"] is None
    for file in other.files:
        if by_unit and (file.last.unit < ours.first.unit or file.first.unit > ours.last.unit):
            continue
        within = record["within"]
        in_long_series = within is not None and file.units == 1
        if in_long_series and (file.first.time > time.max() or file.last.time < time.min() - within):
            continue
        names, starts = file.index(0, file.units)
        theirs = word_hashes(names.to_pylist())[:-1]
        needed = np.flatnonzero(np.isin(theirs, wanted))
        low, step = 0, max(_READ_CELLS // file.width, 1)
        for first, end in zip(starts[needed].tolist(), starts[needed + 1].tolist(), strict=True):
            while (low := max(low, first)) < end:
                high = min(low + step, int(starts[needed[-1] + 1]))
                key = theirs[np.searchsorted(starts, np.arange(low, high), "right") - 1]
                yield _as_rows(key, file.packed(low, high).matrix(), file.dtype)
                low = high


def _as_rows(key: Ints, matrix: Floats, dtype: str) -> JoinedRows:
    return JoinedRows(key, np.ascontiguousarray(matrix[:, 0]).view(dtype), matrix[:, 1:])


def _newest_rows(file: Staged) -> JoinedRows:
    names, starts = file.index(0, file.units)
    newest = file.packed(0, file.rows).take(starts[1:] - 1)
    return _as_rows(word_hashes(names.to_pylist())[:-1], newest.matrix(), file.dtype)


def _keep_newest(table: JoinedTable, newest: JoinedRows, words: Vocabulary, folder: Folder) -> None:
    if not len(newest.key):
        return
    table.record["newest_part"] = write_record(folder, "joined", vars(newest))
    used = set(newest.values[:, len(table.numbers) :].ravel().tolist())
    table.record["newest_words"] = {
        name: sorted(word for word in words[name] if word_hash(word) in used) for name in table.labels
    }


def _carried_rows(table: JoinedTable, folder: Folder) -> tuple[JoinedRows, Vocabulary]:
    """The newest rows that the result has had of this table, and their text values."""
    earlier, dtype = table.earlier, table.source.clock.dtype
    if earlier is not None and table.timed and (part := earlier.get("newest_part")):
        stored = read_record(folder, part)
        by_name = dict(zip(earlier["columns"], stored["values"].T, strict=True))
        absent = np.full(len(stored["key"]), np.nan)
        values = np.column_stack([by_name.get(name, absent) for name in table.columns])
        words = {name: set(earlier["newest_words"].get(name, ())) for name in table.labels}
        return JoinedRows(stored["key"], stored["time"], values), words
    rows = earlier["newest"] if earlier is not None and table.timed else []  # of format 2
    cells = [
        [row["numbers"].get(name, np.nan) for name in table.numbers]
        + [word_hash(row["labels"][name]) if name in row["labels"] else np.nan for name in table.labels]
        for row in rows
    ]
    key, time = (
        np.array([row["key"] for row in rows], np.int64),
        np.array([row["time"] for row in rows], dtype),
    )
    words = {name: {row["labels"][name] for row in rows if name in row["labels"]} for name in table.labels}
    return JoinedRows(key, time, np.array(cells, float).reshape(len(rows), len(table.columns))), words
