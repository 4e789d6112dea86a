"""Find the names and the first row of data among the top rows of a text file or a sheet."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import names
from fleetwatch.sources.tables import Asked, Kind
from fleetwatch.sources.values import time_text, uoms
from fleetwatch.sources.values.numbers import NO_READING, PATTERNS, SIGN_AFTER

Row = Sequence[str]

_NUMBER = re.compile("|".join(PATTERNS.values()), re.ASCII)
_NO_READING = re.compile(NO_READING)
_UOM = re.compile(rf"(?i)[\[(].*[\])]|{uoms.KNOWN}|utc")
_WITH_UOM = re.compile(uoms.WITH_UOM)
_ONES = bytes.maketrans(b"23456789", b"1" * 8)  # cells that differ only in such digits are of one sort
_BODY_ROWS = 25
_WITH_UOM_SHARE = 0.8  # of a column's cells; ids such as 7A and 7B end in several ways


@dataclass(frozen=True)
class Header:
    names: list[str]
    row: int | None  # of the names, among the rows given
    first: int  # of the data
    shown_kinds: dict[str, Kind]  # of the columns that are not blank in these rows
    uoms: dict[str, str]
    skipped_row: int | None  # a row above the data that was passed over, though it could be data

    @cached_property
    def kinds(self) -> dict[str, Kind]:
        return {name: self.shown_kinds.get(name, "number") for name in self.names}

    def warnings(self, path: str) -> list[str]:
        if self.skipped_row is None:
            return []
        return [
            f"Line {self.skipped_row + 1} of {path} is not like its rows. "
            f"Data was read from line {self.first + 1}."
        ]


def tidy(cell: str) -> str:
    cell = cell.strip().strip("\ufeff\x00")
    wrapped = cell.endswith('"') and re.fullmatch(r'=?"([^"]*)"', cell)
    return wrapped[1].strip() if wrapped else cell


def sort_of(cell: str) -> Kind | None:
    """What a tidy cell holds; None for an empty cell or a missing-value marker."""
    return "text" if len(cell) > 100 else _sort_of_shape(cell.encode().translate(_ONES))


@lru_cache(1 << 14)
def _sort_of_shape(shape: bytes) -> Kind | None:
    cell = unicodedata.normalize("NFKC", shape.decode())
    if _NUMBER.match(re.sub(SIGN_AFTER, r"-\1\2", cell, flags=re.ASCII)):
        return "number"
    if _NO_READING.match(cell):
        return None
    return "time" if time_text.looks_like_time(cell) else "text"


def kind_of(cells: Iterable[str]) -> Kind | None:
    counts = Counter(filter(None, map(sort_of, cells)))
    return counts.most_common(1)[0][0] if counts else None


def bare(cell: str) -> str:
    """A tidy cell without its unit of measurement, if it is a number with one."""
    match = len(cell) <= 100 and _WITH_UOM.match(cell)
    return match["number"].strip() if match else cell


def column_kind(cells: Sequence[str]) -> Kind | None:
    """As `kind_of`, but a column of numbers with one unit of measurement holds numbers."""
    kind = kind_of(cells)
    if kind != "text":
        return kind
    words = [cell for cell in cells if sort_of(cell) == "text"]
    endings = Counter(match["uom"] for cell in words if (match := _WITH_UOM.match(cell[:100])))
    return "number" if max(endings.values(), default=0) >= _WITH_UOM_SHARE * len(words) else "text"


def has_values(row: Row) -> bool:
    return any(sort_of(cell) in ("number", "time") for cell in row)


def find_header(rows: Sequence[Row], width: int, reading: Reading, asked: Asked, path: str) -> Header:
    """`rows` are tidy, and row i is line i + 1. Data rows have `width` cells."""
    body = list(islice((row for row in reversed(rows) if len(row) == width and has_values(row)), _BODY_ROWS))
    shape = _Shape([kind_of(column) for column in zip(*body, strict=True)] or [None] * width, body)
    if reading.header is None:
        row = _names_row(rows, shape, asked)
    elif reading.header > len(rows) or (
        reading.header and not shape.fits(_uncommented(rows[reading.header - 1]))
    ):
        raise InputError(
            f"--header is {reading.header}, but that line of {path} does not name the {width} columns "
            "of its rows. Check --header and --delimiter."
        )
    else:
        row = reading.header - 1 if reading.header else None
    first = 0 if row is None else row + 1
    while first < len(rows) and shape.precedes_data(rows[first], under_names=row is not None):
        first += 1
    if not body or (first == len(rows) and row is not None):
        first = 0 if row is None else row + 1
    given = [] if row is None else [" ".join(cell.split()) for cell in _uncommented(rows[row])[:width]]
    found = names.distinct(given + [""] * (width - len(given)))
    data = [row for row in rows[first:] if len(row) == width]
    sample = data[:: max(1, len(data) // _BODY_ROWS)]
    kinds = {name: kind for i, name in enumerate(found) if (kind := column_kind([row[i] for row in sample]))}
    around = [] if row is None else [*rows[row + 1 : first], *rows[max(0, row - 1) : row]]
    stated = _uoms(around, found, kinds)
    if row is None:
        skipped_row = [i for i in range(first) if has_values(rows[i])]
    else:
        sure = stated or "time" in kinds.values()
        skipped_row = [
            i for i in range(row + 1, first) if not sure and len(rows[i]) == width and shape.is_wordy(rows[i])
        ]
    return Header(found, row, first, kinds, stated, skipped_row[0] if skipped_row else None)


def decimal_marks(rows: Sequence[Row], header: Header, usual: str | None) -> dict[str, str]:
    """Each column's decimal mark: the one it shows, else the one the other columns agree on, else `usual`."""
    data = [row for row in rows[header.first :] if len(row) == len(header.names)]
    if usual == "." and not any("," in "".join(row) for row in data):
        return dict.fromkeys(header.names, ".")
    shown = {name: set[str]() for name in header.names}
    for name, cells in zip(header.names, zip(*data, strict=True), strict=False):
        if header.kinds[name] == "number":
            shapes = set("\n".join(cells).encode().translate(_ONES).split(b"\n"))
            shown[name] = set(filter(None, map(_mark_shown, shapes)))
    anywhere = set[str]().union(*shown.values())
    marks = {name: own or anywhere for name, own in shown.items()}
    return {name: min(mark) for name, mark in marks.items() if len(mark) == 1}


def borrowed_marks(rows: Sequence[Row], header: Header, marks: Mapping[str, str]) -> frozenset[str]:
    """The columns that have a mark from `decimal_marks` only because others show it, and hold the other."""
    data = [row for row in rows[header.first :] if len(row) == len(header.names)]
    borrowed = set()
    for name, cells in zip(header.names, zip(*data, strict=True), strict=False):
        text = "\n".join(cells)
        if name in marks and header.kinds[name] == "number" and ("," if marks[name] == "." else ".") in text:
            shapes = set(text.encode().translate(_ONES).split(b"\n"))
            if not any(map(_mark_shown, shapes)):
                borrowed.add(name)
    return frozenset(borrowed)


@lru_cache(1 << 14)
def _mark_shown(shape: bytes) -> str | None:
    """The mark without which the cell is no number: 1,5 shows a comma, and 1,500 nothing."""
    cell = bare(shape.decode())
    marks = [mark for mark, pattern in PATTERNS.items() if len(cell) <= 100 and re.match(pattern, cell)]
    return marks[0] if len(marks) == 1 else None


def hits(row: Row, asked: Asked) -> int:
    """How many of the columns asked for the row names."""
    return sum(sort_of(cell) != "number" and names.fold(cell) in asked for cell in set(_uncommented(row)))


class _Shape:
    """What the rows of data look like."""

    def __init__(self, kinds: Sequence[Kind | None], body: Sequence[Row]) -> None:
        self.kinds = kinds
        self.used = [not body or any(row[i] for row in body) for i in range(len(kinds))]
        self.least = max((i + 1 for i, used in enumerate(self.used) if used), default=1)
        self.filled = sorted(sum(map(bool, row)) for row in body)[len(body) // 2] if body else 0

    def fits(self, row: Row) -> bool:
        """Whether the row is as wide as the data, give or take delimiters at the ends of lines."""
        return len(row) >= self.least and not any(row[len(self.kinds) :]) and any(row)

    def is_wordy(self, row: Row) -> bool:
        """Whether the row has words where data has numbers and times."""
        pairs = Counter(zip(self.kinds, map(sort_of, row), strict=False))
        if pairs["time", "time"]:
            return False
        values = pairs["number", "number"]
        words = pairs["number", "text"] + pairs["time", "text"]
        return bool(pairs["time", "text"]) or (words > 0 and words >= values)

    def is_data(self, row: Row) -> bool:
        """Whether the row is certainly one of data, and not a padded line such as `Serial,1234,,,`."""
        alike = sum(
            kind is not None and kind == sort_of(cell) for kind, cell in zip(self.kinds, row, strict=False)
        )
        return (
            len(row) == len(self.kinds)
            and has_values(row)
            and not self.is_wordy(row)
            and alike > 0.7 * self.filled
        )

    def precedes_data(self, row: Row, under_names: bool) -> bool:
        """Whether the row is blank, a comment, or says something of the columns, such as their units."""
        if not any(row) or all(re.fullmatch(r"[-=_]*", cell) for cell in row):
            return True
        if len(row) != len(self.kinds):
            return not under_names or not has_values(row) or row[0].startswith("#")
        if any(kind == "number" and _UOM.fullmatch(cell) for kind, cell in zip(self.kinds, row, strict=True)):
            row = ["" if cell == "1" else cell for cell in row]  # among units, 1 means that there is none
        return self.is_wordy(row) and not has_values(row)


def _names_row(rows: Sequence[Row], shape: _Shape, asked: Asked) -> int | None:
    scores, solid = {}, 0
    for index, raw in enumerate(rows):
        row = _uncommented(raw)
        if not shape.fits(row):
            continue
        found = hits(row, asked)
        if not any(shape.kinds):  # no values to tell names from
            scores[index] = (found, 0.0, row is raw)
        elif found or (shape.is_wordy(row) and not (solid > 2 or (solid and scores))):
            pairs = list(zip(row, shape.used, strict=False))
            named = {cell for cell, used in pairs if cell and used}
            score = sum(0.5 if _UOM.fullmatch(cell) or sort_of(cell) != "text" else 1 for cell in named)
            if found or 2 * len(named) >= sum(shape.used) or 2 * sum(map(bool, row)) > len(row):
                # Descriptions can be a little more varied than the names above them.
                scores[index] = (found, score * (1 if row is raw else 0.4), row is raw)
        elif shape.is_data(raw):
            solid += 1
            # Lines such as `Serial,1234` can pass for data, so look further while no name has been seen.
            if (solid > 2 or scores) and (
                not asked or solid > _BODY_ROWS or any(s[0] for s in scores.values())
            ):
                break
    return max(scores, key=scores.__getitem__) if scores else None


def _uncommented(row: Row) -> Row:
    """Names are sometimes written as a comment: `# time,speed`."""
    if row and row[0].startswith("#") and len(row[0]) > 1:
        return [row[0].lstrip("# "), *row[1:]]
    return row


def _uoms(rows: Sequence[Row], found: Sequence[str], kinds: dict[str, Kind]) -> dict[str, str]:
    counts = [sum(bool(_UOM.fullmatch(cell)) for cell in row) * (len(row) == len(found)) for row in rows]
    if not any(counts):
        return {}
    pairs = zip(found, rows[counts.index(max(counts))], strict=True)
    stated = {
        name: re.sub(r"^[\[(](.*)[\])]$", r"\1", cell)
        for name, cell in pairs
        if kinds.get(name, "number") == "number"
    }
    return {name: uom for name, uom in stated.items() if uom.strip("-")}
