"""Recognise a table that holds many sensors in one column of values, and the units in its tags' names."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.text import common_start
from fleetwatch.sources import names
from fleetwatch.sources.binding import bind_all
from fleetwatch.sources.patterns import key_columns
from fleetwatch.sources.pieces import TablePiece, pieces_of
from fleetwatch.sources.reshaping import headings
from fleetwatch.sources.reshaping.as_of import hashes
from fleetwatch.sources.reshaping.splitting import split_names_by
from fleetwatch.sources.survey.kinds import kinds_of, nested_columns
from fleetwatch.sources.survey.labels import all_tags, tag_pieces
from fleetwatch.sources.survey.sample import spread
from fleetwatch.sources.tables import Kind, Table
from fleetwatch.stages.choose.portion import is_whole, read_portion

_TAG_ROWS, _TAG_PIECES = 2_000_000, 16  # of more rows, only so many pieces are searched for tags
_MOST_LABELS = 8  # columns that are tried
_LEAST_READINGS = 10  # of a series, on average
_TAKING_TURNS = 0.4  # the least share of rows that follow another series' row; two at random make it half
_LEAST_UNITS = 3  # two may be the ends of one shaft
_NEARLY_ALL = 0.8
_JITTER = 0.1  # of a step
_BREAK = r"[/\\._: -]"
# A unit's name ends in a number: the second or else the first of the tag, as in Site1/WTG03/Bearing2/Temp.
_UNIT_PATTERNS = (r"\D*\d+\D+\d+", r"\D*\d+")


def named_columns(kinds: Mapping[str, Kind], given: Reading) -> tuple[str, str] | None:
    """The tag and the value, if columns are named as historians name them."""
    free = [name for name in kinds if names.fold(name) != names.fold(given.unit or "")]
    tags = [name for name in headings.matching(headings.TAG, free) if kinds[name] == "text"]
    tags += [name for name in free if re.fullmatch(r"tag[ _]?id", names.fold(name))]
    # A state is a reading only as Home Assistant writes it, where it may be `on` in the first rows.
    is_entity = any("entity" in names.fold(name) for name in tags)
    values = [
        name
        for name in headings.matching(headings.VALUE, free)
        if (is_entity if names.fold(name) == "state" else kinds[name] == "number")
    ]
    values.sort(key=lambda name: names.fold(name).strip("_") not in ("value", "floatvalue"))
    return (tags[0], values[0]) if tags and values else None


def sampled_tags(tables: Sequence[Table], reading: Reading) -> list[str]:
    pieces = tag_pieces(tables, reading)
    return all_tags(pieces if is_whole(pieces, _TAG_ROWS) else spread(pieces, _TAG_PIECES))


def interleaved_series(
    tables: Sequence[Table], reading: Reading, timed: Sequence[TablePiece]
) -> tuple[str, str] | None:
    """A column of text whose values take turns in time, and the table's only column of readings.

    Such rows are several series, though none repeats a time. A machine's status changes far less often,
    or else labels a named signal that comes at even steps.
    """
    busy = set(map(names.fold, (*key_columns(reading), *nested_columns(tables[0]), *tables[0].bookkeeping)))
    kinds = {name: kind for name, kind in kinds_of(tables[0]).items() if names.fold(name) not in busy}
    kinds = {name: kind for name, kind in kinds.items() if all(name in table.types for table in tables)}
    values, labels = ([name for name in kinds if kinds[name] == kind] for kind in ("number", "text"))
    if len(values) != 1 or not labels or not timed or reading.time is None:
        return None
    labels = labels[:_MOST_LABELS]
    pieces = pieces_of(tables, bind_all(tables, replace(reading, quality=None), (), labels))
    batches = list(read_portion([replace(p, times=timed[0].times) for p in pieces]))
    if not batches:
        return None
    files = np.concatenate([hashes(batch.unit) for batch in batches])
    time = np.concatenate([batch.time for batch in batches])
    order = np.lexsort((time, files))
    steps = np.diff(time[order])
    is_even = (
        len(steps) and np.mean(np.abs(steps - np.median(steps)) <= _JITTER * np.median(steps)) > _NEARLY_ALL
    )
    if is_even and not headings.matching(headings.VALUE, values):
        return None
    series = {}
    for name in labels:
        label = np.concatenate([hashes(batch.labels[name]) for batch in batches])[order]
        count, turns = len(np.unique(label)), np.count_nonzero(np.diff(label))
        if turns > _TAKING_TURNS * len(label) and count * _LEAST_READINGS <= len(label):
            series[name] = count
    return (max(series, key=series.__getitem__), values[0]) if series else None


def unit_in_tags(tables: Sequence[Table], reading: Reading) -> str | None:
    """A pattern for `--wide`, if nearly all tags are a numbered unit and a signal that most units have."""
    tags = sampled_tags(tables, reading)
    numbered = [tag for tag in tags if re.search(rf"\d{_BREAK}", tag)]
    common = re.match(rf"(.*{_BREAK}(?=\D))?", common_start(numbered))
    prefix = re.escape(common[0] if common else "")
    for unit in _UNIT_PATTERNS:
        pattern = rf"{prefix}(?P<unit>{unit}){_BREAK}+(?P<signal>.+)"
        try:
            signals = split_names_by(pattern, tags, "the input")
        except InputError:
            continue
        units = Counter(unit for held in signals.values() for unit in held)
        shared = sum(len(held) for held in signals.values() if 2 * len(held) > len(units))
        if len(units) >= _LEAST_UNITS and shared >= _NEARLY_ALL * len(tags):
            return pattern
    return None
