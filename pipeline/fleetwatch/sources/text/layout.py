"""Work out from its first lines how a text file is laid out."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import limits, options
from fleetwatch.sources.tables import Asked
from fleetwatch.sources.text.header import Header, bare, find_header, has_values, hits, sort_of, tidy

# In a file of spaces, a date and its time of day look like two cells.
DATE_THEN_TIME = r"(\d[-/.]\d+) +(\d\d?:\d)"
_CANDIDATES = "\t;|, "
_JUDGED_ROWS = 30
_TORN = re.compile(r"\d[\t;|, ]|[\t;|,]-?\d")


@dataclass(frozen=True)
class TextLayout:
    delimiter: str  # " " stands for any run of spaces and tabs
    joins_times: bool
    rows: list[list[str]]  # tidy cells by line; a row that spans lines leaves empty rows after it
    header: Header
    multiline: bool


def find_layout(lines: Sequence[str], reading: Reading, asked: Asked, path: str) -> TextLayout:
    lines = list(lines)
    delimiter = options.delimiter(reading)
    if declared := re.match(r'(?i)\ufeff?"?sep=([^\w"\r\n\0])', lines[0]):
        lines[0] = "\n"
        delimiter = delimiter or (declared[1] if declared[1].isascii() else None)
    delimiter = delimiter or _delimiter(lines)
    layout = _lay_out(lines, delimiter, False, reading, asked, path)
    if (
        delimiter == " "
        and layout.header.row is None
        and any(re.search(DATE_THEN_TIME, line) for line in lines)
    ):
        other = _lay_out(lines, delimiter, True, reading, asked, path)
        layout = layout if other.header.row is None else other
    if layout.header.row is None and reading.header is None:
        above = layout.rows[: layout.header.first]
        if (row := _most_named(above, asked)) is not None:
            raise InputError(
                f"Line {row + 1} of {path} names {len(above[row])} columns, but its rows have "
                f"{len(layout.header.names)} cells. Check --delimiter, and that cells which hold it are "
                "quoted; or give --header 0 and call the columns c1, c2, ..."
            )
    return layout


def _most_named(rows: Sequence[Sequence[str]], asked: Asked) -> int | None:
    counts = [hits(row, asked) if asked and not has_values(row) else 0 for row in rows]
    return counts.index(max(counts)) if any(counts) else None


def _lay_out(
    lines: Sequence[str], delimiter: str, joins_times: bool, reading: Reading, asked: Asked, path: str
) -> TextLayout:
    if joins_times:
        lines = [re.sub(DATE_THEN_TIME, r"\1T\2", line) for line in lines]
    rows, multiline = _split(lines, delimiter)
    below = rows[reading.header or _most_named(rows, asked) or 0 :]
    width, _ = _width(below if any(map(has_values, below)) else rows)
    limits.check_columns(path, width)
    return TextLayout(delimiter, joins_times, rows, find_header(rows, width, reading, asked, path), multiline)


def _split(lines: Sequence[str], delimiter: str) -> tuple[list[list[str]], bool]:
    if delimiter == " ":
        lines = [re.sub(r"^#\s+", "#", " ".join(line.split())) + "\n" for line in lines]
    rows: list[list[str]] = []
    multiline = False
    while len(rows) < len(lines):
        start = len(rows)
        if '"' not in lines[start]:
            cells = lines[start].rstrip("\r\n").split(delimiter)
            rows.append(list(map(tidy if "\0" in lines[start] else str.strip, cells)))
            continue
        reader = csv.reader(
            (lines[i] for i in range(start, min(len(lines), start + 20))), delimiter=delimiter, strict=True
        )
        try:
            cells, taken = next(reader), reader.line_num
        except csv.Error:  # a stray quote, padding after a quote, or a very long cell
            cells, taken = _split_loosely(lines[start], delimiter), 1
        rows += [[tidy(cell) for cell in cells], *([] for _ in range(taken - 1))]
        multiline |= taken > 1
    return rows, multiline


def _split_loosely(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.rstrip("\r\n")], delimiter=delimiter))
    except csv.Error:
        return line.split(delimiter)


def _width(rows: Sequence[Sequence[str]]) -> tuple[int, float]:
    """The number of cells in a row of data, and the share of rows that have it."""
    filled = [row for row in rows if any(row) and not re.match(r"#(\s|$)", row[0])][-10 * _JUDGED_ROWS :]
    data = [row for row in filled if has_values(row)] or filled
    counts = Counter(len(row) for row in data)
    if not counts:
        return 1, 0.0
    # Wide rows weigh more than the short lines of a long preamble, and names break a tie with a cut-off row.
    named = {len(row) for row in filled if not has_values(row)}
    width = max(counts, key=lambda n: ((counts[n] + (n in named)) * min(n, 8), n))
    return width, counts[width] / len(data)


def _delimiter(lines: Sequence[str]) -> str:
    """The candidate that cuts the lines evenly, into cells that are whole values."""
    filled = [line for line in lines if line.strip()]
    judged = filled if len(filled) <= 2 * _JUDGED_ROWS else filled[:_JUDGED_ROWS] + filled[-_JUDGED_ROWS:]
    scores, has_names = {}, False
    for candidate in _CANDIDATES:
        if not any(candidate in line for line in judged) or (candidate == " " and has_names):
            continue
        rows, _ = _split(judged, candidate)
        width, share = _width(rows)
        even = [row for row in rows if len(row) == width]
        if width > 1:
            last = [cell for row in even[-5:] for cell in row]
            # A wrong cut leaves the real delimiter between values: `5;2` out of `1,5;2,5`.
            torn = sum(sort_of(bare(cell)) == "text" and bool(_TORN.search(cell)) for cell in last)
            named = any(not has_values(row) and any(row) for row in even[:10])
            # A list of names, such as `Pump 5,Pump 6`, has no values, but spaces would cut some out of it.
            is_list = len(even) == len(rows) and not _TORN.search(judged[0])
            has_names |= named and (is_list or any(map(has_values, even)))
            clean = 1 - torn / len(last)
            scores[candidate] = (any(map(has_values, even)), round(clean + 0.6 * named + min(share, 0.6), 1))
    best = max(scores, key=scores.__getitem__, default=",")
    if best in ", " and _is_one_column(filled):
        return ";"
    return best


def _is_one_column(lines: Sequence[str]) -> bool:
    """One name over values that only seem to be two cells, such as 1,5."""
    first = tidy(lines[0])
    whole = all(sort_of(bare(tidy(line))) != "text" for line in lines[1:])
    return (
        whole
        and len(lines) > 1
        and sort_of(first) == "text"
        and "," not in first
        and " " not in lines[-1].strip()
    )
