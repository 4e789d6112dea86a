"""Archives with a file for each machine and year or month: find the machine's name in the files' paths."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from fleetwatch.core.errors import InputError
from fleetwatch.sources.binding import unit_of
from fleetwatch.sources.pieces import TablePiece
from fleetwatch.sources.survey.sample import SAMPLE_ROWS, spread

_YEAR = r"(?:19|20)\d\d"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_PATTERNS = (  # for `--unit-from-path`
    r"^([^/.]+)",  # 2023/T1.csv
    rf"^([^/]+?)[-_ .]{_YEAR}",  # T1_2023.csv, T1_2023-01-01_-_2024-01-01.csv
    rf"^([^/]+?)[-_ .](?:{_MONTH}|\d\d|Q\d)[-_ .]?{_YEAR}",  # T1_Jan2023.csv
    rf"^([^/]+?)[-_ .]\d\d[-_.]\d\d[-_.]{_YEAR}",  # T1_31.01.2023.csv
    rf"^{_YEAR}(?:[-_.]?\d\d){{0,2}}[-_ .]([^/.]+)",  # 2023-01_T1.csv
    rf"([^/]+)/{_YEAR}[-_\d]*[./](?:\d\d/)*[^/]*$",  # T1/2023.csv, T1/2023/01/data.csv
)
_CHECKED_UNITS, _CHECKED_FILES = 8, 12


def find_unit_pattern(pieces: Sequence[TablePiece]) -> str | None:
    """The pattern that makes the fewest units of the files, of those under which each unit's files hold
    different periods. Names alone prove nothing: pump_2001 and pump_2002 may run side by side."""
    firsts = list({piece.path: piece for piece in reversed(pieces)}.values())
    if len(firsts) < 2 or pieces[0].times.clock.kind != "timestamp":
        return None
    groupings = {}
    for pattern in _PATTERNS:
        with suppress(InputError):
            units: dict[str, list[TablePiece]] = {}
            for piece in firsts:
                units.setdefault(unit_of(piece.binding.file, pattern), []).append(piece)
            groupings[pattern] = list(units.values())
    for pattern, groups in sorted(groupings.items(), key=lambda item: len(item[1])):
        several = spread([files for files in groups if len(files) > 1], _CHECKED_UNITS)
        if several and all(_follow_each_other(files) for files in several):
            return pattern
    return None


def _follow_each_other(files: Sequence[TablePiece]) -> bool:
    """Judged by the first rows of some, which must be of a year that their path names. Exports may overlap a
    little at their ends."""
    periods = []
    # Files that are named for the same date come together, since they may be those of different machines.
    for piece in sorted(files, key=_from_the_year_on)[:_CHECKED_FILES]:
        if period := _first_period(piece):
            year = 1970 + np.array(period[0], f"M8[{piece.times.clock.unit}]").astype("M8[Y]").astype(int)
            if not any(abs(int(named) - year) <= 1 for named in re.findall(_YEAR, piece.path)):
                return False
            periods.append(period)
    periods.sort()
    return len(periods) > 1 and all(2 * later[0] > start + end for (start, end), later in pairwise(periods))


def _from_the_year_on(piece: TablePiece) -> str:
    """The path, from the first year in its last name that has one."""
    found = re.search(rf"{_YEAR}[^/]*(/(?![^/]*{_YEAR})[^/]*)*$", piece.path)
    return found[0] if found else ""


def _first_period(piece: TablePiece) -> tuple[int, int] | None:
    for start, chunk in piece.chunks(dict.fromkeys(piece.binding.time, "stored"), SAMPLE_ROWS):
        if len(known := piece.parsed_times(start, chunk).known_values):
            return int(known.min()), int(known.max())
    return None
