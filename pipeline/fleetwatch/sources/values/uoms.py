"""Units of measurement (UOMs) in cells and names, as in `53.7 °C` and `Oil (°C)`, and cells without a number.

Values are never converted. So a column has one UOM, and a cell with another stops the job.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fleetwatch.core import columns
from fleetwatch.core.arrays import Bools, Floats, Ints
from fleetwatch.core.errors import InputError
from fleetwatch.sources.values import cells
from fleetwatch.sources.values.numbers import CellError, Numbers

# These patterns are read by both Python and Arrow. The first is for matching without case.
KNOWN = (
    r"[°º].*|deg ?[cfk]?|[%℃℉]|[kmgµ]?(w|wh|va|var|v|a|ah|hz|pa|bar|g|m|s|n|nm|l)|hpa|psi|rpm|min|h|c|k|mph"
    r"|kts?|ft|db|ppm|[a-zµ°²³]{1,6}\d?/[a-z²³]{1,6}\d?|volts|celsius"
)
_LETTER = "[^\x00-\x24\x26-\x40\\x5b-\x60\x7b-\x7f\u00a0\u2009\u202f]"  # also % and all signs beyond ASCII
_WORD = rf"{_LETTER}{{1,10}}(?:\^?[23])?"
WITH_UOM = (
    "^(?P<number>[-+−(]?[.,]?[0-9][0-9.,'’ \u00a0\u2009\u202f]*(?:[eE][-+]?[0-9]+)?(?:[)] ?)?)"
    rf"(?P<uom>{_WORD}(?:[/ ·*]{_WORD}){{0,2}})$"
)
# Dashboards shorten 1250 to 1.25 K. Beside plain numbers, these are not taken for UOMs.
_ABBREVIATIONS = frozenset(
    ["k", "K", "m", "M", "G", "B", "T", "Mil", "Bil", "Tri", "mn", "bn", "µ", "μ", "n"]
)
_IN_NAME = re.compile(r"(?P<stem>.*\S) ?(?:[(\[](?P<bracketed>[^()\[\]]+)[)\]]|(?P<degrees>[°º][CF]))")
_UNREAD, _UOM, _STATED = "unread:", "uom:", "stated uom:"
_SHOWN_CHARACTERS = 40
_MOST_WARNINGS = 5
_MOST_STATED = 5  # different UOMs that are noted of one tag in one batch


@dataclass
class ParsedNumbers:
    """A column's cells as numbers."""

    values: Floats  # NaN where there is none
    gaps: int
    notes: Counter[str] = field(default_factory=Counter)  # for `review`


def is_known(uom: str) -> bool:
    """Whether it is certainly a unit of measurement."""
    return uom not in _ABBREVIATIONS and bool(re.fullmatch(KNOWN, uom, re.IGNORECASE))


def in_names(names: Iterable[str]) -> dict[str, str]:
    """The known UOMs that these names of one table end in, as `Oil (°C)` and `Power [kW]` do.

    Brackets also hold statistics and labels. So `(min)` is none, and nor is a single letter where another
    name has the same stem, as in `Winding (A)` beside `Winding (B)`.
    """
    matches = list(filter(None, map(_IN_NAME.fullmatch, set(names))))
    stems, found = Counter(match["stem"] for match in matches), {}
    for match in matches:
        uom = (match["bracketed"] or match["degrees"]).strip()
        is_label = len(uom) == 1 and uom.isalpha() and stems[match["stem"]] > 1
        if re.fullmatch(KNOWN, uom, re.IGNORECASE) and uom.lower() != "min" and not is_label:
            found[match.string] = uom
    return found


def uoms_in(words: pa.Array) -> Counter[str]:
    """How many of these cells are a number with each unit of measurement."""
    found = pc.extract_regex(words, WITH_UOM).drop_null().field("uom").value_counts()
    return Counter(dict(zip(found.field(0).to_pylist(), found.field(1).to_pylist(), strict=True)))


def abbreviation_warning(name: str, uom: str) -> list[str]:
    if uom not in _ABBREVIATIONS:
        return []
    return [f"The {uom!r} after the numbers of {name!r} was taken as their unit, not as a factor."]


def read(values: pa.Array, style: Numbers, name: str, uom: str | None) -> ParsedNumbers:
    """The column `name`, whose cells may end in `uom`. Without one, they may end in any that is known."""
    readings = ParsedNumbers(*style.read(values))
    if uom in _ABBREVIATIONS and (plain := np.flatnonzero(np.abs(readings.values) > 0)).size:
        raise _mixed(values, int(plain[0]), f"has no {uom!r} after it, as other cells have")
    if not (readings.gaps and cells.is_text(values.type)):
        return readings
    rows = np.flatnonzero(np.isnan(readings.values))
    text = cells.unwrap(cells.decoded(values).take(columns.column(rows)))
    odd = cells.matches(text, r"\d")
    if not odd.any():
        return readings
    odd &= ~style.is_missing_marker(text)
    if style.missing:  # a declared number, however it is written
        odd &= np.isnan(replace(style, missing=(), declared=True).read(text)[0])
    rows, text = rows[odd], cells.select(text, odd)
    try:
        _take_with_uom(readings, rows, text, style, name, uom)
    except CellError as error:
        raise CellError(int(rows[error.row]), text[error.row].as_py(), error.complaint) from None
    return readings


def _take_with_uom(
    readings: ParsedNumbers, rows: Ints, text: pa.Array, style: Numbers, name: str, uom: str | None
) -> None:
    """Fill in those of the `rows` that are a number and the UOM, and note the others."""
    number, ending = pc.extract_regex(text, WITH_UOM).flatten()
    endings = ending.drop_null().unique().to_pylist()
    uom = uom or next(filter(is_known, endings), None)
    if others := [e for e in endings if e != uom and (is_known(e) or e in _ABBREVIATIONS)]:
        row = int(np.argmax(columns.positions(ending, columns.texts(others)) >= 0))
        usual = f"other cells are in {uom!r}" if uom else "other cells are plain numbers"
        raise _mixed(text, row, f"ends in {ending[row].as_py()!r}, but {usual}")
    unread = np.ones(len(text), bool)
    if uom in endings:
        ours = columns.positions(ending, columns.texts([str(uom)])) >= 0
        number = number.take(columns.column(np.arange(len(text)), valid=ours))
        found, gaps = style.read(number)
        unread = np.isnan(replace(style, missing=()).read(number)[0] if gaps and style.missing else found)
        readings.values[rows] = found
        readings.gaps -= len(found) - gaps
        readings.notes[f"{_UOM}{name}\0{uom}"] += int(ours.sum())
    if unread.any():
        # The least is shown, so that the warning does not depend on how the rows were cut into batches.
        example = pc.min(cells.select(text, unread)).as_py()[:_SHOWN_CHARACTERS]
        readings.notes[f"{_UNREAD}{name}\0{example}"] += int(unread.sum())


def _mixed(values: pa.Array, row: int, complaint: str) -> CellError:
    remedy = "Values are not converted: export the column as plain numbers, or name such cells in --missing"
    return CellError(row, values[row].as_py(), f"{complaint}. {remedy}")


def spelled_alike(uom: str) -> str:
    """The same for °C, ℃, º C and degC. Case stays, since it tells mW from MW."""
    plain = unicodedata.normalize("NFKC", uom.replace("º", "°")).replace(" ", "")
    return re.sub(r"(?i)^(deg(rees?)?|°)([cf])$", lambda match: "°" + match[3].upper(), plain)


def mixed_warning(name: str, places: Mapping[str, str]) -> list[str]:
    """A warning, if a signal is stated to be in several UOMs. `places` says where each is."""
    different: dict[str, str] = {}
    for uom, place in places.items():
        different.setdefault(spelled_alike(uom), f"in {uom!r} in {place}")
    if len(different) < 2:
        return []
    return [f"Column {name!r} is {' but '.join(list(different.values())[:2])}. Values are not converted."]


def stated_notes(
    name: str, stated: pa.DictionaryArray, units: pa.DictionaryArray, rows: Bools
) -> Counter[str]:
    """For `review`: the UOMs that a column states for these `rows` of a tag, each with a unit that has it."""
    codes, notes = cells.label_codes(stated), Counter[str]()
    for code in np.unique(codes[rows & (codes >= 0)])[:_MOST_STATED].tolist():
        having = rows & (codes == code)
        example = pc.min(cells.decoded(cells.select(units, having))).as_py()
        notes[f"{_STATED}{name}\0{stated.dictionary[code].as_py()}\0{example}"] = int(having.sum())
    return notes


def differences(stored: Mapping[str, str], delivered: Mapping[str, str]) -> list[str]:
    """Warnings about a delivery's units of measurement, given those of the result that it goes to."""
    return [
        f"Column {name!r} is in {uom!r} here, but the result was made from {stored[name]!r}. "
        "Values are not converted."
        for name, uom in delivered.items()
        if spelled_alike(stored.get(name, uom)) != spelled_alike(uom)
    ]


def review(notes: Counter[str]) -> list[str]:
    """Take this module's notes out of those of all batches, and turn them into warnings.

    Refuses a column whose batches differ in their unit of measurement.
    """
    for name, found in _take_out(notes, _UOM).items():
        if len(found) > 1:
            raise InputError(
                f"Column {name!r} holds numbers in both {' and '.join(map(repr, sorted(found)[:2]))}. "
                "Values are not converted: export the column in one unit of measurement."
            )
    told = [
        f"{found.total():,} cell(s) of {name!r} hold digits but no number, such as {min(found)!r}, and count "
        "as missing. If that is right, name them in --missing."
        for name, found in sorted(_take_out(notes, _UNREAD).items())
    ]
    if len(told) > _MOST_WARNINGS:
        told[_MOST_WARNINGS:] = [f"So do cells of {len(told) - _MOST_WARNINGS:,} more column(s)."]
    for name, found in sorted(_take_out(notes, _STATED).items()):
        places: dict[str, str] = {}
        for uom, _, unit in (note.rpartition("\0") for note in sorted(found)):
            places.setdefault(uom, f"unit {unit!r}")
        told += mixed_warning(name, places)
    return told


def _take_out(notes: Counter[str], kind: str) -> dict[str, Counter[str]]:
    """The counts of one kind of note, by column."""
    found: dict[str, Counter[str]] = {}
    for note in [note for note in notes if note.startswith(kind)]:
        name, _, text = note.removeprefix(kind).partition("\0")
        found.setdefault(name, Counter())[text] += notes.pop(note)
    return found
