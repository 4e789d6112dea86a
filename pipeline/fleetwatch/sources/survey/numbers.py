"""Settle whether columns of text hold numbers, and in what unit of measurement."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

from fleetwatch.core.errors import InputError
from fleetwatch.sources.finding.files import refusing
from fleetwatch.sources.pieces import TablePiece
from fleetwatch.sources.survey.sample import chunks_of, spread
from fleetwatch.sources.tables import Map
from fleetwatch.sources.values import cells, uoms

_CHECKED_PIECES = 16  # read whole, before a column is refused


@dataclass
class _CellCounts:
    """What some cells of a column are. The known missing-value markers for a reading do not count."""

    numbers: int = 0
    words: int = 0  # also those with a unit of measurement
    uoms: Counter[str] = field(default_factory=Counter)
    example: str = ""  # a word, and where to see it

    def add(self, other: "_CellCounts") -> None:
        self.numbers += other.numbers
        self.words += other.words
        self.uoms += other.uoms
        self.example = self.example or other.example

    @property
    def uom(self) -> str | None:
        """Any ending that most cells have, or a known unit of measurement that some have."""
        for uom, count in self.uoms.most_common():
            if 2 * count > self.numbers + self.words or uoms.is_known(uom):
                return uom
        return None

    @property
    def mostly_words(self) -> bool:
        measured = self.uoms.total() if self.uom else 0
        return self.words - measured > self.numbers + measured


def settle_numbers(
    pieces: Sequence[TablePiece], map: Map, warnings: list[str], *, refuse_words: bool
) -> dict[str, str]:
    """The unit of measurement that each column's cells end in. Refuses a column that is mostly words."""
    textual = [piece for piece in pieces if piece.binding.has_text]
    found = _merged(_count(False, piece) for piece in spread(textual))
    if refuse_words and any(column.mostly_words for column in found.values()):
        found = _merged(map(partial(_count, True), spread(textual, _CHECKED_PIECES), "Checking columns"))
        for name, column in found.items():
            if column.mostly_words and 2 * len(textual) > len(pieces):
                raise InputError(
                    f"Column {name!r} is mostly not numbers: it holds text such as {column.example}. "
                    "Choose another column, declare such cells with --missing, or check --decimal."
                )
    settled = {name: uom for name, column in found.items() if (uom := column.uom)}
    for name, uom in settled.items():
        warnings += uoms.abbreviation_warning(name, uom)
    return settled


def _count(whole: bool, piece: TablePiece) -> dict[str, _CellCounts]:
    binding, counts = piece.binding, {name: _CellCounts() for name in piece.binding.numbers}
    for chunk in chunks_of(piece, [*binding.numbers.values(), binding.tag], whole):
        tagged = piece.tag_rows(chunk)
        for name, column in binding.numbers.items():
            values = chunk.columns[column]
            with refusing(piece.path):
                numbers, words = binding.styles[column].words(
                    cells.select(values, tagged[name]) if name in tagged else values
                )
            counts[name].add(_CellCounts(numbers))
            if len(words):
                example = f"{words[0].as_py()[:80]!r} in {piece.path}"
                counts[name].add(_CellCounts(0, len(words), uoms.uoms_in(words), example))
    return counts


def _merged(counts: Iterable[dict[str, _CellCounts]]) -> dict[str, _CellCounts]:
    total: dict[str, _CellCounts] = {}
    for count in counts:
        for name, column in count.items():
            total.setdefault(name, _CellCounts()).add(column)
    return total
