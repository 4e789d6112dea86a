"""Find the columns of a table that hold what was asked for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.parsing import split_names
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import names
from fleetwatch.sources.finding.files import File
from fleetwatch.sources.options import decimal_mark
from fleetwatch.sources.tables import Table
from fleetwatch.sources.values import cells
from fleetwatch.sources.values.numbers import Numbers
from fleetwatch.sources.values.quality_codes import QualityRule


@dataclass(frozen=True)
class Binding:
    """Which columns of one table hold what was asked for."""

    file: File
    unit: str | None
    own_unit: str  # when no column names it
    time: tuple[str, ...]
    numbers: dict[str, str]  # name asked for -> column
    labels: dict[str, str]
    tag: str | None
    tagged: tuple[str, ...]  # the names that are tags; their column is that of the values
    quality: QualityRule | None  # with its column as this table spells it
    uom: str | None  # the column that states each reading's unit of measurement
    types: dict[str, pa.DataType]
    constants: dict[str, str]  # columns that the path gives
    styles: dict[str, Numbers]
    padded: bool
    has_text: bool  # where numbers are wanted
    has_dates: bool  # in a column that is not the time
    renamed: Mapping[str, str]  # units and tags

    @property
    def file_unit(self) -> str:
        """`own_unit` as the rows get it."""
        return self.renamed.get(self.own_unit, self.own_unit)

    def reads_like(self, other: "Binding") -> bool:
        """Whether it came from `bind_all` with the same columns as the other."""
        return self.types is other.types


def bind_all(
    tables: Sequence[Table], reading: Reading, numbers: Sequence[str] = (), labels: Sequence[str] = ()
) -> list[Binding]:
    """A table with the same columns as the one before it is not searched again."""
    bindings: list[Binding] = []
    before = None
    for table in tables:
        constants = _constants(table)
        columns = (table.types, list(constants), table.marks, table.kinds, table.untyped, table.uom_column)
        if columns == before:
            own_unit = "" if bindings[-1].unit else unit_of(table.file, reading.unit_from_path)
            bindings.append(replace(bindings[-1], file=table.file, own_unit=own_unit, constants=constants))
        else:
            bindings.append(_bind(table, reading, numbers, labels))
        before = columns
    return bindings


def _bind(table: Table, reading: Reading, numbers: Sequence[str], labels: Sequence[str]) -> Binding:
    """Find the columns, or say which one the table lacks."""
    path, constants = table.file.path, _constants(table)
    types = table.types | dict.fromkeys(constants, pa.string())

    def column(name: str) -> str:
        found = names.find(name, types, path)
        if found is None:
            raise _absent(name, list(types), table)
        if pa.types.is_nested(cells.plain_type(types[found])):
            raise InputError(
                f"Column {found!r} of {path} holds {types[found]}. Flatten it into plain columns."
            )
        return found

    time = tuple(map(column, time_columns(reading.time, types, path)))
    unit, tag, value = (
        None if name is None else column(name) for name in (reading.unit_column, reading.tag, reading.value)
    )
    tagged = tuple(name for name in (*numbers, *labels) if tag and names.find(name, types, path) is None)
    number_columns, label_columns = (
        {name: str(value) if name in tagged else column(name) for name in asked}
        for asked in (numbers, labels)
    )
    for name in number_columns.values():
        if not (cells.is_number(types[name]) or cells.is_text(types[name]) or pa.types.is_null(types[name])):
            raise InputError(f"Column {name!r} of {path} holds {types[name]}, not numbers. Choose another.")
    mark = decimal_mark(reading)
    styles = {
        name: Numbers(mark or table.marks.get(name), mark is not None, reading.missing)
        for name in (*number_columns.values(), *time)
    }
    quality, uom = _quality(reading, types, path), table.uom_column if tag else None
    keys = (unit, tag, quality.column if quality else None, uom)
    used = {name: types[name] for name in (*styles, *label_columns.values(), *keys) if name is not None}
    own_unit = "" if unit else unit_of(table.file, reading.unit_from_path)
    has_text = any(cells.is_text(types[name]) for name in number_columns.values())
    has_dates = any(
        table.kinds.get(name) == "time" or pa.types.is_date(kind) or pa.types.is_timestamp(kind)
        for name, kind in types.items()
        if name not in time
    )
    return Binding(
        table.file, unit, own_unit, time, number_columns, label_columns, tag, tagged, quality, uom, used,
        constants, styles, table.untyped, has_text, has_dates, dict(reading.renamed),
    )  # fmt: skip


def _quality(reading: Reading, among: Mapping[str, object], path: str) -> QualityRule | None:
    """A table may lack the column that others have."""
    rule = QualityRule.parse(reading.quality)
    column = rule and names.find(rule.column, among, path)
    return replace(rule, column=column) if rule and column else None


def time_columns(time: str | None, among: Mapping[str, object], path: str) -> tuple[str, ...]:
    """The one or two names in `--time`."""
    if time is None:
        return ()
    if names.find(time, among, path) is None and len(parts := split_names(time)) in (1, 2):
        return parts
    return (time,)


def _constants(table: Table) -> dict[str, str]:
    return {key: value for key, value in table.file.partitions.items() if key not in table.types}


def _absent(name: str, among: list[str], table: Table) -> InputError:
    if twins := [
        other
        for other in among
        if re.fullmatch(re.escape(names.fold(name)) + r" \(c\d+\)", names.fold(other))
    ]:
        return InputError(
            f"{table.file.path} has several columns named {name!r}. Choose from {names.listing(twins)}."
        )
    error = names.absent(name, among, table.file.path)
    if table.detected.get("header") == 0:
        return InputError(
            f"{error} No line of names fits its rows; --header and --delimiter can say otherwise."
        )
    return error


def unit_of(file: File, pattern: str | None) -> str:
    if pattern is None:
        return file.stem
    # The name comes first, so that a pattern such as T\d+ is not caught by the folders above the file.
    match = re.search(pattern, file.inner_path.rpartition("/")[2]) or re.search(pattern, file.path)
    if not match or not (unit := match[min(1, match.re.groups)]):
        raise InputError(f"--unit-from-path {pattern!r} finds no unit in {file.path}. Change the pattern.")
    return unit
