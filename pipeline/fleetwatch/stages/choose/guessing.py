"""Find the columns that say which unit, time and signal a row belongs to."""

import re
import shlex
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Bools, Floats, Ints
from fleetwatch.core.chosen import Choice
from fleetwatch.core.columns import texts
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import names
from fleetwatch.sources.binding import bind_all, time_columns
from fleetwatch.sources.patterns import key_columns
from fleetwatch.sources.pieces import TablePiece, pieces_of
from fleetwatch.sources.reshaping import headings
from fleetwatch.sources.reshaping.as_of import hashes
from fleetwatch.sources.reshaping.wide import unfolded
from fleetwatch.sources.survey.file_units import find_unit_pattern
from fleetwatch.sources.survey.kinds import first_cells, kinds_of, nested_columns, timestamp_columns
from fleetwatch.sources.survey.reading_quality import settle_quality
from fleetwatch.sources.survey.sample import SAMPLE_ROWS, spread
from fleetwatch.sources.survey.times import settle_times
from fleetwatch.sources.tables import Kind, Map, Table, in_turn
from fleetwatch.sources.values.cells import label_codes
from fleetwatch.sources.values.numbers import Numbers
from fleetwatch.stages.choose import tagged
from fleetwatch.stages.choose.columns.meanings import words
from fleetwatch.stages.choose.portion import read_portion
from fleetwatch.stages.choose.terms.validation import cross

# On a name's words. The earlier that a pattern stands, the likelier is its column to name a machine.
_UNIT_NAMES = (
    r"(.* )?(unit|asset|machine|turbine|wtg|engine|device|vehicle|vessel|ship|aircraft|tail|serial|meter|pump"
    r"|inverter|motor|compressor|chiller|truck|car|equipment) ?(id|name|no|nr|number|key)?|vin",
    r"(.* )?(site|station|plant) ?(id|name|no|nr|number)?|(source |system )?(id|key|name)|host",
)
_TIME = re.compile(r"(?i:time|timestamp|t_stamp|cycles?|epoch|step)( ?[(\[].*)?|t")
_TIME_OR_READING = re.compile(r"(.* )?(time|timestamp|cycles?|flight|step|seconds|hours|epoch)( .*)?|t")
_MOST_CANDIDATES = 8
_LEADING = 3  # a column of numbers this near the start may be an id, whatever it is called
_FEW_REPEATS = 0.05  # of the rows; exports overlap, and clocks go back
_MANY_REPEATS = 0.25  # two units under one name would make it half
_UNITS_PER_ROW = 3  # a column with more values than this for each row of the busiest time holds readings
_RISES_PER_FALL = 4
_LEAST_FAMILY = 5  # four may be one engine's cylinders
_FILE = ""  # stands for the file's name among the candidates


@dataclass(frozen=True)
class Guess:
    tables: list[Table]  # reshaped as the reading says
    reading: Reading
    chosen: list[Choice]
    ambiguity: str | None = None  # why the units cannot be told apart


def guess_reading(
    stored: list[Table], given: Reading, map: Map = in_turn, taken: Sequence[str] = ()
) -> Guess:
    """`given`, with the time, tag, value, quality and unit filled in. The user has `taken` some columns."""
    kinds, reading, chosen = kinds_of(stored[0]), given, []
    numbered = stored[0].detected.get("header") == 0 and _counts_within(stored[0])
    if given.time is None:
        plain = kinds_of(unfolded(stored[:1], given)[0]) if _splits_columns(stored[0], given) else kinds
        unsplit = {name: kind for name, kind in kinds.items() if name in plain}
        time, reason = _time(stored[0], unsplit, given, numbered)
        reading = replace(reading, time=time)
        chosen.append(Choice(option="time", value=time, reason=reason))
    tables = unfolded(stored, reading, map) if _splits_columns(stored[0], reading) else stored
    if given.tag is None and reading.time and (named := tagged.named_columns(kinds_of(tables[0]), given)):
        reading = _with_tags(reading, *named, chosen)
    if tables is stored:
        tables = unfolded(stored, reading, map)
    if given.quality is None and (quality := settle_quality(tables, reading, taken)):
        reading = replace(reading, quality=quality)
        chosen.append(Choice(option="quality", value=quality, reason="says whether a reading is good"))
    if reading.unit_column is not None or given.unit_from_path is not None:
        return Guess(tables, reading, chosen)

    ambiguity, kinds = None, kinds_of(tables[0])
    if tables[0].unit_axis is not None:
        unit, reason = tables[0].unit_axis, "the store's other axis"
    elif numbered and reading.time == "c2":
        unit, reason = "c1", "comes in runs, within which c2 rises"
    else:
        unit, reason, ambiguity = _unit(tables, kinds, reading, skip_empty=False)
        if ambiguity:
            unit, reason, ambiguity = _unit(tables, kinds, reading, skip_empty=True)
    # Files of one name, in different folders, repeat each other's times without being ambiguous.
    unclear = ambiguity and len({table.file.stem for table in tables}) == len(tables)
    if unit == _FILE and not unclear and (guess := _without_unit_column(tables, reading, chosen, map)):
        return guess
    if unit == _FILE and reading.tag is not None:
        reason += "; if the tags' names hold those of the units, split them with --wide"
    elif unit == _FILE and tables[0].detected.get("header") != 0:
        reason += _wide_hint(kinds)
    chosen.insert(0, Choice(option="unit", value=unit or None, reason=reason))
    return Guess(tables, replace(reading, unit=unit or None), chosen, ambiguity)


def _splits_columns(table: Table, reading: Reading) -> bool:
    """Whether `--wide` is meant for the names of columns, and not for those of tags."""
    if reading.wide is None:
        return False
    if reading.value is not None:
        return names.find(reading.value, table.types, table.file.path) is None
    return tagged.named_columns(kinds_of(table), reading) is None


def _with_tags(reading: Reading, tag: str, value: str, chosen: list[Choice]) -> Reading:
    chosen.append(Choice(option="tag", value=tag, reason="names the signal that each row holds"))
    chosen.append(Choice(option="value", value=value, reason="holds that signal's reading"))
    return replace(reading, tag=tag, value=value)


def _without_unit_column(
    tables: list[Table], reading: Reading, chosen: list[Choice], map: Map
) -> Guess | None:
    """Units that no repeated time gives away: they keep their own times, or are named in tags or paths."""
    pieces = _timed_pieces(tables, reading)
    found = None if reading.tag else tagged.interleaved_series(tables, reading, pieces)
    if found:
        label, value = found
        if not headings.matching(headings.VALUE, [value]):
            reason = "its values take turns, each at times of its own"
            chosen.insert(0, Choice(option="unit", value=label, reason=reason))
            return Guess(tables, replace(reading, unit=label), chosen)
        reading = _with_tags(reading, label, value, chosen)
        tables = unfolded(tables, reading)
    if reading.tag is not None and (wide := tagged.unit_in_tags(tables, reading)):
        reading = replace(reading, wide=wide)
        chosen.insert(0, Choice(option="wide", value=wide, reason="the tags name both a unit and a signal"))
        return Guess(unfolded(tables, reading, map), reading, chosen)
    if pattern := find_unit_pattern(pieces):
        reason = "files whose names differ only by a date hold one unit's periods"
        chosen.insert(0, Choice(option="unit_from_path", value=pattern, reason=reason))
        return Guess(tables, replace(reading, unit_from_path=pattern), chosen)
    if found:
        chosen.insert(
            0, Choice(option="unit", value=None, reason="no column names units, so each file is one")
        )
        return Guess(tables, reading, chosen)
    return None


def _timed_pieces(tables: Sequence[Table], reading: Reading) -> list[TablePiece]:
    """No pieces if the times cannot be read, which is told when the input is opened."""
    plain = replace(reading, tag=None, value=None, quality=None)
    for order in (plain, replace(plain, day_first=True)):
        with suppress(InputError):
            pieces = pieces_of(tables, bind_all(tables, order))
            times, _ = settle_times(pieces, order, None, in_turn, [])
            return [replace(piece, times=times) for piece in pieces]
    return []


def _time(table: Table, kinds: dict[str, Kind], given: Reading, numbered: bool) -> tuple[str | None, str]:
    if stamps := timestamp_columns(table):
        return stamps, "holds timestamps"
    numbers: dict[str, Kind] = {n: kind for n, kind in kinds.items() if kind == "number" and n != given.unit}
    if named := _named(numbers, _TIME, "number"):
        return named, "named as the time"
    for name in numbers:
        if _TIME_OR_READING.fullmatch(words(name)) and _rises(table, name):
            return name, "named as a time, and rises"
    if numbered:
        return "c2", "rises within each run of c1"
    return None, "no column holds times, so rows count in file order"


def _unit(
    tables: Sequence[Table], kinds: dict[str, Kind], reading: Reading, *, skip_empty: bool
) -> tuple[str, str, str | None]:
    """The column under whose values the fewest rows repeat a time, why, and any ambiguity."""
    keys = [*time_columns(reading.time, kinds, "the input"), *filter(None, [reading.tag])]
    table = tables[0]
    taken = [*keys, *key_columns(reading), *table.bookkeeping, table.uom_column or ""]
    candidates = _candidates(tables, kinds, taken + headings.about_readings(kinds) * bool(reading.tag))
    numbers = [name for name, kind in kinds.items() if kind == "number" and name not in taken]
    numbers = [name for name in numbers if all(name in table.types for table in tables)]
    signals = [name for name in numbers if name not in candidates] or numbers[-1:]
    codes = _read_codes(tables, reading, [*keys, *candidates], spread(signals, _MOST_CANDIDATES * skip_empty))
    rows = len(codes[_FILE])
    moment = reduce(cross, [codes[name] for name in keys]) if keys else np.arange(rows)
    count = {name: int(codes[name].max(initial=0)) + 1 for name in (*candidates, _FILE)}
    repeats = {name: _repeats(moment, codes[name]) for name in count}
    busiest = np.bincount(moment, minlength=1).max()

    named = [name for name in candidates if _rank(name) < len(_UNIT_NAMES) and 2 * count[name] <= rows + 1]
    few_valued = sorted(
        (n for n in candidates if count[n] <= _UNITS_PER_ROW * busiest), key=count.__getitem__
    )
    telling = [name for name in few_valued if repeats[name] <= _FEW_REPEATS < repeats[_FILE]]
    fitting = [*named, *telling, _FILE]
    fewest = min(repeats[name] for name in fitting)
    unit = next(name for name in fitting if repeats[name] <= fewest + _FEW_REPEATS)

    # Rows that repeat under a named unit are taken for duplicates, unless another column tells them apart.
    own = cross(moment, codes[unit])
    has_finer = any(_repeats(own, codes[name]) < repeats[unit] / 2 for name in few_valued)
    ambiguity = None
    if repeats[unit] > _MANY_REPEATS and (unit == _FILE or has_finer):
        ambiguity = (
            f"{repeats[unit]:.0%} of the rows repeat a time, and no one column tells them apart. Say what "
            "names the unit with --unit, or the time with --time. If a column names the signal of each row, "
            "give --tag and --value."
        )
    if unit == _FILE:
        whole = "each file" if len(tables) > 1 else "the input"
        return unit, f"no column names units, so {whole} is one", ambiguity
    return unit, "tells apart the rows of one time" if busiest > 1 else "named as a unit", ambiguity


def _candidates(tables: Sequence[Table], kinds: dict[str, Kind], taken: list[str]) -> list[str]:
    """The columns that could name units, the likeliest first."""
    busy = set(map(names.fold, (*taken, *nested_columns(tables[0]))))
    found = [
        name
        for place, (name, kind) in enumerate(kinds.items())
        if names.fold(name) not in busy
        and kind != "time"
        and (kind == "text" or place < _LEADING or _rank(name) < len(_UNIT_NAMES))
        and all(name in table.types or name in table.file.partitions for table in tables)
    ]
    return sorted(found, key=_rank)[:_MOST_CANDIDATES]


def _rank(name: str) -> int:
    fits = [bool(re.fullmatch(pattern, words(name))) for pattern in _UNIT_NAMES]
    return [*fits, True].index(True)


def _read_codes(
    tables: Sequence[Table], reading: Reading, columns: list[str], signals: list[str]
) -> dict[str, Ints]:
    """Each column's cells, and each row's file, numbered from 0.

    Rows with none of the `signals` are left out: paged exports repeat earlier times with empty cells.
    """
    plain = replace(reading, time=None, tag=None, value=None, quality=None)
    pieces = pieces_of(tables, bind_all(tables, plain, (), [*columns, *signals]))
    hashed: dict[str, list[Ints]] = {name: [np.empty(0, np.int64)] for name in (*columns, _FILE)}
    filled = [np.empty(0, bool)]
    for batch in read_portion(pieces):
        for name, found in hashed.items():
            found.append(hashes(batch.unit if name == _FILE else batch.labels[name]))
        empty = [_is_empty(batch.labels[name]) for name in signals]
        filled.append(~np.all([np.ones(len(batch.time), bool), *empty], axis=0))
    rows = np.concatenate(filled)
    rows = rows if rows.any() else ~rows
    return {
        name: np.unique(np.concatenate(own)[rows], return_inverse=True)[1] for name, own in hashed.items()
    }


def _is_empty(labels: pa.DictionaryArray) -> Bools:
    return np.asarray(np.append(Numbers().is_missing_marker(labels.dictionary), True)[label_codes(labels)])


def _repeats(moment: Ints, unit: Ints) -> float:
    """The share of rows that have the moment and unit of an earlier one."""
    return float(1 - (cross(moment, unit).max() + 1) / len(moment)) if len(moment) else 0.0


def _named(kinds: dict[str, Kind], pattern: re.Pattern[str], kind: Kind) -> str | None:
    return next((name for name in kinds if kinds[name] == kind and pattern.fullmatch(name)), None)


def _first_numbers(table: Table, name: str) -> Floats:
    cells = texts(first_cells(table, name, SAMPLE_ROWS))
    return Numbers(table.marks.get(name, "."), True).read(cells)[0]


def _rises(table: Table, name: str) -> bool:
    """But where a new unit starts. A cycle's duration, or a temperature called T, falls as often."""
    steps = np.diff(_first_numbers(table, name))
    return bool(np.sum(steps > 0) > _RISES_PER_FALL * np.sum(steps < 0))


def _wide_hint(kinds: dict[str, Kind]) -> str:
    """Many columns that differ only in a number may each belong to a unit."""
    split = [re.fullmatch(r"(\D+)\d+(\D*)", name) for name, kind in kinds.items() if kind == "number"]
    families = Counter(match.groups() for match in split if match).most_common(1)
    if not families or families[0][1] < _LEAST_FAMILY:
        return ""
    (before, after), _ = families[0]
    pattern = shlex.quote(re.escape(before) + r"(?P<unit>\d+)")
    return f"; if the number in {before}#{after} names a unit, give --wide {pattern}"


def _counts_within(table: Table) -> bool:
    """Whether c1 comes in runs, within which c2 rises."""
    if len(table.types) < 3:
        return False
    units, times = first_cells(table, "c1", SAMPLE_ROWS), _first_numbers(table, "c2")
    if len(units) != len(times) or len(units) < 2:
        return False
    same = np.array(units[1:]) == np.array(units[:-1])
    return bool(same.mean() > 0.5 and (np.diff(times)[same] > 0).all())
