"""Tag-and-value tables: the column of units of measurement, and tags whose names hold their unit's."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from fleetwatch.core import columns
from fleetwatch.core.arrays import Ints
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import limits, names
from fleetwatch.sources.base import Batch, Piece
from fleetwatch.sources.finding.files import digest
from fleetwatch.sources.pieces import only_rows
from fleetwatch.sources.reshaping import headings
from fleetwatch.sources.reshaping.splitting import Ownership, split_names_by
from fleetwatch.sources.survey.kinds import first_cells
from fleetwatch.sources.survey.sample import PASS_ROWS, SAMPLE_ROWS
from fleetwatch.sources.tables import ColumnUse, DerivedPart, Map, RawBatch, Table, map_grouped
from fleetwatch.sources.values import cells, uoms

_EVERY_UNIT = "(all)"  # the unit of a tag that `--wide` does not split, until it is given to each


def with_uom_column(tables: Sequence[Table], reading: Reading) -> list[Table]:
    """A column that is merely called `unit` may name machines, so its values must be known UOMs."""
    taken = {names.fold(name or "") for name in (reading.unit, reading.tag, reading.value)}
    free = [name for name in tables[0].types if names.fold(name) not in taken]
    found = headings.matching(headings.UOM, free)
    for name in headings.matching(headings.UNIT_OR_UOM, free):
        stated = set(first_cells(tables[0], name, SAMPLE_ROWS))
        if 2 * sum(uoms.is_known(word) and not word.isupper() for word in stated) >= len(stated) > 0:
            found.append(name)
    if not found:
        return list(tables)
    return [replace(table, uom_column=names.find(found[0], table.types, table.file.path)) for table in tables]


@dataclass(frozen=True)
class _SplitTags(DerivedPart):
    """A `TablePart` with a column of units, and only the signal left of each tag."""

    tag: str
    split: Mapping[str, tuple[str, str]]  # tag -> unit and signal
    ownership: Ownership
    common: Mapping[str, str]  # the other columns, with their stored names
    padded: bool
    pattern: str  # of `--wide`

    @property
    def position(self) -> str:
        return f"{self.stored.position} by {self.pattern}"

    def chunks(self, wanted: Mapping[str, ColumnUse], batch_rows: int) -> Iterator[RawBatch]:
        owner, unit_column = self.ownership.owner, self.ownership.unit_column
        sources = {self.common[name]: use for name, use in wanted.items() if name in self.common}
        sources |= dict.fromkeys(filter(None, (self.tag, owner)), "label")
        for chunk in self.stored.chunks(sources, batch_rows):
            found = {name: chunk.columns[self.common[name]] for name in wanted.keys() & self.common.keys()}
            tags = cells.as_labels(chunk.columns[self.tag], self.padded)
            code = cells.label_codes(tags)
            split = [self.split.get(tag, (_EVERY_UNIT, tag)) for tag in tags.dictionary.to_pylist()]
            if self.tag in wanted:
                found[self.tag] = _labels([signal for _, signal in split], code)
            if unit_column in wanted:
                units = [self.ownership.prefix + unit for unit, _ in split]
                if owner is not None:
                    owners = cells.as_labels(chunk.columns[owner], self.padded)
                    units, code = _within_owners(owners, units, code)
                found[unit_column] = _labels(units, code)
            yield RawBatch(found, chunk.rows, chunk.notes)


@dataclass(frozen=True)
class SharedTagsPiece:
    """A `Piece` in which each line of a tag without a unit has become a line for every unit."""

    piece: Piece
    units: tuple[str, ...]

    @property
    def path(self) -> str:
        return self.piece.path

    @property
    def key(self) -> str:
        return digest(self.piece.key, self.units)

    @property
    def rows(self) -> int:
        return self.piece.rows

    def read(self, batch_rows: int) -> Iterator[Batch]:
        for batch in self.piece.read(batch_rows):
            known = batch.unit.dictionary.to_pylist()
            is_shared = np.array([name.endswith(_EVERY_UNIT) for name in known], bool)
            shared = np.flatnonzero(is_shared[cells.label_codes(batch.unit)])
            yield only_rows(batch, np.setdiff1d(np.arange(len(batch.time)), shared, assume_unique=True))
            owners = [
                name.removesuffix(_EVERY_UNIT) for name, has in zip(known, is_shared, strict=True) if has
            ]
            owner = (np.cumsum(is_shared) - 1)[cells.label_codes(batch.unit)[shared]]
            step = max(batch_rows // max(len(shared), 1), 1)
            for first in range(0, len(self.units) if len(shared) else 0, step):
                units = self.units[first : first + step]
                copy, line = np.divmod(np.arange(len(units) * len(shared)), len(shared))
                named = [prefix + unit for unit in units for prefix in owners]
                unit = columns.coded(copy * len(owners) + owner[line], named)
                yield replace(only_rows(replace(batch, notes=Counter()), shared[line]), unit=unit)

    def read_units(self, batch_rows: int) -> Iterator[pa.DictionaryArray]:
        return (batch.unit for batch in self.read(batch_rows))

    def without_units(self) -> "SharedTagsPiece":
        return self


def split_tags(tables: Sequence[Table], reading: Reading, map: Map) -> list[Table]:
    """`--wide` with `--tag`. It takes a pass over the tags."""
    held = [(table, names.require(str(reading.tag), table.types, table.file.path)) for table in tables]
    parts = [(replace(table, parts=[part]), tag) for table, tag in held for part in table.parts]
    tags = sorted(set[str]().union(*map_grouped(map, _tags_of, parts, "Finding tags")))
    check_tag_count(tags, str(reading.tag), tables[0].file.path)
    signals = split_names_by(str(reading.wide), tags, tables[0].file.path)
    if not tags:
        raise InputError(f"{tables[0].file.path} has no line with a tag. Give a file with rows of data.")
    if not signals:
        raise InputError(
            f"--wide {reading.wide!r} matches no tag of {tables[0].file.path}. Its tags are "
            f"{names.listing(tags)}."
        )
    split = {tag: (unit, signal) for signal, held in signals.items() for unit, tag in held.items()}
    spelled = {names.fold(tag): pair for tag, pair in split.items()}
    split |= {
        tag: spelled[names.fold(tag)] for tag in tags if tag not in split and names.fold(tag) in spelled
    }
    units, taken = sorted({unit for unit, _ in split.values()}), {names.fold(name) for name in signals}
    shared = {tag: f"{tag} (all)" if names.fold(tag) in taken else tag for tag in tags if tag not in split}
    split |= {tag: (_EVERY_UNIT, name) for tag, name in shared.items()}
    marked = partial(replace, shared_tags=tuple(shared.values()), tag_units=tuple(units), direct=False)
    return [marked(_split_table(table, tag, split, reading)) for table, tag in held]


def check_tag_count(tags: Collection[str], column: str, path: str) -> None:
    if len(tags) > limits.TAGS:
        raise InputError(
            f"Column {column!r} of {path} holds more than {limits.TAGS:,} different tags. "
            "Give --tag the column that names the signal."
        )


def _split_table(table: Table, tag: str, split: Mapping[str, tuple[str, str]], reading: Reading) -> Table:
    ownership = Ownership.of(table, reading)
    common = ownership.common_columns([name for name in table.types if name != tag], ())
    parts = [
        _SplitTags(part, tag, split, ownership, common, table.untyped, str(reading.wide))
        for part in table.parts
    ]
    types = {ownership.unit_column: pa.string(), tag: pa.string()}
    kinds = {name: table.kinds[stored] for name, stored in common.items() if stored in table.kinds}
    return replace(
        table,
        parts=parts,
        types=types | {name: table.types[stored] for name, stored in common.items()},
        kinds=kinds | dict.fromkeys(types, "text"),
        uom_column=next((name for name, stored in common.items() if stored == table.uom_column), None),
    )


def _tags_of(item: tuple[Table, str]) -> set[str]:
    table, column = item
    tags: set[str] = set()
    with table.file.reading():
        for chunk in table.parts[0].chunks({column: "label"}, PASS_ROWS):
            tags.update(cells.as_labels(chunk.columns[column], table.untyped).dictionary.to_pylist())
            check_tag_count(tags, column, table.file.path)
    return tags


def _labels(words: list[str], code: Ints) -> pa.DictionaryArray:
    """`words[code]`, null for −1. The words may repeat."""
    distinct = columns.texts([*words, ""]).dictionary_encode()
    return cells.as_labels(columns.coded(cells.label_codes(distinct)[code], distinct.dictionary))


def _within_owners(owners: pa.DictionaryArray, units: list[str], code: Ints) -> tuple[list[str], Ints]:
    """Each line's unit as a part of its owner, such as car3/cell7."""
    owner, known = cells.label_codes(owners).astype(np.int64), owners.dictionary.to_pylist()
    named = (owner >= 0) & (code >= 0)
    pairs, pair = np.unique((owner * len(units) + code)[named], return_inverse=True)
    both = np.full(len(code), -1)
    both[named] = pair
    return [f"{known[each // len(units)]}/{units[each % len(units)]}" for each in pairs.tolist()], both
