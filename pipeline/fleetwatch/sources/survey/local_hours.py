"""Place the rows of a repeated hour, from their order in the whole input.

It takes a pass over the times, because one piece alone cannot tell which time round it holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from fleetwatch.core import columns
from fleetwatch.sources.pieces import TablePiece
from fleetwatch.sources.survey.sample import PASS_ROWS
from fleetwatch.sources.tables import ColumnUse, Map, map_grouped
from fleetwatch.sources.values import zones


@dataclass
class _RepeatedRows:
    series: list[tuple[str, str]] = field(default_factory=list)  # unit and tag
    rows: list[int] = field(default_factory=list)
    instants: list[int] = field(default_factory=list)
    rising: int = 0  # steps forward in time, less steps back
    skipped: int = 0


def place_repeated_hours(pieces: list[TablePiece], map: Map, warnings: list[str]) -> list[TablePiece]:
    local = [piece for piece in pieces if _may_repeat(piece)]
    if not local:
        return pieces
    found = map_grouped(map, _find, local, "Reading local times")
    times = local[0].times
    if skipped := sum(part.skipped for part in found):
        warnings.append(
            f"{skipped:,} rows have no usable time: clocks in {times.timezone} skip it. If the logger "
            "ignores daylight saving, give its fixed offset, such as --timezone +01:00."
        )
    instants = np.array([instant for part in found for instant in part.instants], np.int64)
    if not len(instants):
        return pieces
    warnings.append(
        f"{len(instants):,} rows lie in an hour that the clocks repeat, and were placed by their order."
    )
    later = _second_pass(found, instants, zones.PER_SECOND[times.clock.unit])
    placed = list(pieces)
    ends = np.cumsum([len(part.rows) for part in found])
    for piece, part, second in zip(local, found, np.split(later, ends[:-1]), strict=True):
        placed[piece.number] = replace(piece, later=np.array(part.rows, np.int64)[second].tolist())
    return placed


def _second_pass(found: Sequence[_RepeatedRows], instants: np.ndarray, per_second: int) -> np.ndarray:
    distinct = np.unique(instants)
    night = np.cumsum(np.diff(distinct, prepend=distinct[0]) > 86_400 * per_second)
    keys = zip(
        (series for part in found for series in part.series),
        night[np.searchsorted(distinct, instants)].tolist(),
        strict=True,
    )
    codes: dict[object, int] = {}
    series = np.array([codes.setdefault(key, len(codes)) for key in keys])
    oldest_first = slice(None, None, 1 if sum(part.rising for part in found) >= 0 else -1)
    return zones.second_pass(series[oldest_first], instants[oldest_first])[oldest_first]


def _may_repeat(piece: TablePiece) -> bool:
    zone = piece.times.timezone
    if zone is None or piece.times.clock.zone is None or zones.fixed_offset(zone) is not None:
        return False
    kind = piece.binding.types[piece.binding.time[0]]
    return not (pa.types.is_timestamp(kind) and kind.tz)


def _find(piece: TablePiece) -> _RepeatedRows:
    binding, found = piece.binding, _RepeatedRows()
    roles: dict[str, ColumnUse] = {name: "label" for name in (binding.unit, binding.tag) if name is not None}
    last = np.empty(0, np.int64)
    for start, chunk in piece.chunks(roles | dict.fromkeys(binding.time, "stored"), PASS_ROWS):
        parsed_times = piece.parsed_times(start, chunk)
        known = np.concatenate([last, parsed_times.known_values])
        found.rising += int(np.sign(np.diff(known)).sum())
        found.skipped += parsed_times.skipped
        last = known[-1:]
        if len(parsed_times.repeated):
            rows = columns.column(parsed_times.repeated)
            units = piece.units(chunk)[0].take(rows).to_pylist()
            tags = piece.text(chunk, binding.tag).take(rows).to_pylist() if binding.tag else units
            found.series += zip(units, tags, strict=True)
            found.rows += (parsed_times.repeated + start).tolist()
            found.instants += parsed_times.values[parsed_times.repeated].tolist()
    return found
