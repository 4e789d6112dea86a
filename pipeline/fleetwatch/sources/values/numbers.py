"""Read columns as numbers, however they are written."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core import columns
from fleetwatch.core.arrays import Bools, Floats
from fleetwatch.sources.values import cells

# What loggers, historians and spreadsheets write in place of a reading.
NO_READING = (
    r"(?i)^(|[-?*.–—]+|#.*|[+-]?(nan\w*|inf|infinity|∞|1\.#\w+)|n\.?/?a\.?|nat|<na>|null|none|nil|\\N|missing"
    r"|bad( \w+)?|i/o timeout|time ?out|no (data|result|sample|value)|comm fail|scan off|shutdown|pt created"
    r"|intf shut|calc failed|not connect(ed)?|configure|(over|under) ?range|err(or)?|invalid|offline"
    r"|unavailable|not available|unknown|undefined)$"
)
_SPACES = " '’\u00a0\u202f\u2009"
SIGN_AFTER = r"^\(([\d.,]+)\)$|^([\d.,]+)-$"  # (1.5) and 1.5- are negative
_FLAGS = "(?i)^(true|false)$"


def _written_with(mark: str) -> str:
    other = "," if mark == "." else "."
    grouped = rf"[1-9]\d{{0,2}}([{other}{_SPACES}]\d{{3}})+|[1-9]\d?([{other}]\d\d)+[{other}]\d{{3}}"
    return rf"^[+\-−]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?$"


PATTERNS = {mark: _written_with(mark) for mark in ".,"}


class CellError(Exception):
    """A cell that cannot be read. The caller knows the file and the column, and adds them."""

    def __init__(self, row: int, value: object, complaint: str) -> None:
        super().__init__(row, value, complaint)
        self.row, self.value, self.complaint = row, value, complaint


@dataclass(frozen=True)
class Numbers:
    """How one column's numbers are written."""

    mark: str | None = None  # the decimal mark; when None, each batch must show its own
    declared: bool = False  # the user gave the mark, so cells written another way are not numbers
    missing: Sequence[str] = ()

    def read(self, values: pa.Array) -> tuple[Floats, int]:
        """The numbers, NaN where there is none and never infinite; and how many are NaN."""
        values = cells.decoded(values)
        found = self._parse(values) if cells.is_text(values.type) else _floats(values)
        for sentinel in self._sentinels():
            if pa.types.is_floating(values.type):  # as a narrow float holds it
                with np.errstate(over="ignore"):
                    sentinel = np.array(sentinel).astype(f"f{values.type.byte_width}").item()
            found = np.where(found == sentinel, np.nan, found)
        finite = np.isfinite(found)
        gaps = len(found) - int(np.count_nonzero(finite))
        return (np.where(finite, found, np.nan) if gaps else found), gaps

    def words(self, values: pa.Array) -> tuple[int, pa.Array]:
        """How many cells are numbers, and the cells that are neither numbers nor missing-value markers."""
        text = _respelled(cells.decoded(values).cast(pa.string()).drop_null())
        numeric = cells.matches(text, _FLAGS)
        for mark in self.mark if self.declared and self.mark else ".,":
            numeric |= cells.matches(text, PATTERNS[mark])
        rest = cells.select(text, ~numeric)
        return int(numeric.sum()), cells.select(rest, ~self.is_missing_marker(rest))

    def is_missing_marker(self, text: pa.Array) -> Bools:
        """Which cells, without their padding, say that there is no reading."""
        declared: Bools = columns.positions(text, columns.texts(self.missing)) >= 0
        return cells.matches(text, NO_READING) | declared

    def _sentinels(self) -> list[float]:
        found = []
        for text in self.missing:
            with suppress(ValueError):
                found.append(float(text.replace(",", ".")))
        return found

    def _parse(self, text: pa.Array) -> Floats:
        if self.mark == ".":
            with suppress(pa.ArrowInvalid):  # a failing cast is slow, so try it on a few cells first
                text[:64].cast(pa.float64())
                return _floats(text)
        text = _respelled(text)
        mark = self.mark or _own_mark(text)
        other = "," if mark == "." else "."
        numeric = cells.matches(text, PATTERNS[mark])
        found = np.full(len(text), np.nan)
        found[numeric] = _floats(_plain(cells.select(text, numeric), mark, other))
        if not numeric.all():
            rest, rows = cells.select(text, ~numeric), np.flatnonzero(~numeric)
            flags = cells.matches(rest, _FLAGS)
            found[rows[flags]] = cells.matches(cells.select(rest, flags), "^[tT]")
            if not self.declared:
                complaint = f"has another decimal mark than the {mark!r} of other cells"
                _refuse(text, rows[cells.matches(rest, PATTERNS[other])], complaint)
        return found


def _respelled(text: pa.Array) -> pa.Array:
    """Cells without padding, full-width digits, or a minus sign anywhere but in front."""
    text = cells.unwrap(text)
    data, offsets = cells.string_bytes(text)
    if (data == 0xEF).any():
        text = pc.utf8_normalize(text, "NFKC")
    if len(data) and np.isin(data[offsets[1:] - 1], tuple(b")-")).any():
        text = pc.replace_substring_regex(text, SIGN_AFTER, r"-\1\2")
    return text


def _own_mark(text: pa.Array) -> str:
    point, comma = (cells.matches(text, PATTERNS[mark]) for mark in ".,")
    if (point != comma).any():
        return "." if (point & ~comma).sum() >= (comma & ~point).sum() else ","
    complaint = "could hold a decimal mark or a thousands separator"
    _refuse(text, np.flatnonzero(cells.matches(text, r"^[+\-−]?\d{1,3},\d{3}$")), complaint)
    if cells.matches(text, r"^[+\-−]?[1-9]\d\d$").any():  # 987 beside 1.234
        _refuse(text, np.flatnonzero(cells.matches(text, r"^[+\-−]?\d{1,3}\.\d{3}$")), complaint)
    return "."


def _refuse(text: pa.Array, rows: np.ndarray, complaint: str) -> None:
    if len(rows):
        remedy = "Give --decimal comma or --decimal point"
        raise CellError(int(rows[0]), text[int(rows[0])].as_py(), f"{complaint}. {remedy}")


def _plain(text: pa.Array, mark: str, other: str) -> pa.Array:
    held: Bools = np.bincount(cells.string_bytes(text)[0], minlength=256) > 0
    for old, new in (*((separator, "") for separator in other + _SPACES), ("−", "-"), (mark, ".")):
        if old != new and held[old.encode()[-1]]:
            text = pc.replace_substring(text, old, new)
    return text


def _floats(values: pa.Array) -> Floats:
    if values.type != pa.float64():
        values = values.cast(pa.float64(), safe=False)
    if values.null_count == len(values):
        return np.full(len(values), np.nan)
    found = columns.numbers(values, np.float64)
    return np.where(cells.present(values), found, np.nan) if values.null_count else found
