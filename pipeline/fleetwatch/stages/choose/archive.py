"""An input whose columns have not been given their parts yet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fleetwatch.core.chosen import Choice
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.sources import names
from fleetwatch.sources.base import Source
from fleetwatch.sources.binding import bind_all
from fleetwatch.sources.formats import open_tables
from fleetwatch.sources.patterns import key_columns
from fleetwatch.sources.pieces import pieces_of
from fleetwatch.sources.reshaping import wide
from fleetwatch.sources.reshaping.join import joined_columns, joined_source
from fleetwatch.sources.survey.kinds import kinds_of, nested_columns
from fleetwatch.sources.survey.labels import all_tags
from fleetwatch.sources.survey.sample import spread
from fleetwatch.sources.tables import Kind, Map, Table, in_turn
from fleetwatch.stages.choose.guessing import guess_reading
from fleetwatch.stages.choose.portion import is_whole

_PIECE_BYTES = 8 << 20
_TAG_ROWS, _TAG_PIECES = 2_000_000, 16  # of more rows, only so many pieces are searched for tags


@dataclass(frozen=True)
class Archive:
    tables: list[Table]
    reading: Reading  # with what was guessed
    chosen: list[Choice]  # those guesses
    doubt: str | None  # why its units cannot be told apart
    kinds: dict[str, Kind]  # of the first table's columns, the tags and the joined columns
    tags: list[str]
    partial: list[str]  # the columns that only some files have
    common: list[str]  # those that `--wide` gives to every unit
    warnings: list[str]
    map: Map

    @property
    def signals(self) -> dict[str, Kind]:
        """The plain columns that every file has, but for those of the unit, time, tag and value."""
        busy = set(
            map(names.fold, (*key_columns(self.reading), *self.partial, *nested_columns(self.tables[0])))
        )
        return {name: kind for name, kind in self.kinds.items() if names.fold(name) not in busy}

    @property
    def join_hint(self) -> str:
        """For the end of an error, which a table of conditions among the files may have caused."""
        hint = " The files differ in their columns: give one that holds conditions with --join."
        return hint if self.partial else ""

    def column(self, name: str) -> str:
        """As the files spell it."""
        if (found := names.find(name, self.kinds, "the input")) is None:
            raise names.absent(name, self.kinds, "The input")
        return found

    def require_units(self) -> None:
        if self.doubt is not None:
            raise InputError(self.doubt + self.join_hint)

    def source(self, numbers: Sequence[str], labels: Sequence[str] = ()) -> Source:
        """A column that turns out to hold words is not refused, since it may never be used."""
        return joined_source(self.tables, self.reading, numbers, labels, None, self.map, check_numbers=False)


def open_archive(data: object, given: Reading, wanted: Sequence[str] = (), map: Map = in_turn) -> Archive:
    """`wanted` are names that the user gave, which help to find the header."""
    stored, warnings = open_tables(data, given, _PIECE_BYTES, map, wanted=wanted)
    tables = wide.unfolded(stored, given)
    guess = guess_reading(tables, given)
    kinds = kinds_of(tables[0])
    split = wide.split_columns(stored[0], given) if given.wide is not None else kinds
    common = [name for name in kinds if name not in split]
    tags = [tag for tag in _tags(tables, guess.reading) if tag not in kinds]
    kinds |= dict.fromkeys(tags, "number")
    kinds |= joined_columns(guess.reading, kinds)
    partial = _partial(tables)
    return Archive(
        tables, guess.reading, guess.chosen, guess.doubt, kinds, tags, partial, common, warnings, map
    )


def _tags(tables: list[Table], reading: Reading) -> list[str]:
    if reading.tag is None:
        return []
    pieces = pieces_of(tables, bind_all(tables, replace(reading, unit=None, unit_from_path=None, time=None)))
    return all_tags(pieces if is_whole(pieces, _TAG_ROWS) else spread(pieces, _TAG_PIECES))


def _partial(tables: list[Table]) -> list[str]:
    layouts = {(*table.types, *table.file.partitions) for table in tables}
    everywhere = set.intersection(*({names.fold(name) for name in layout} for layout in layouts))
    return sorted({name for layout in layouts for name in layout if names.fold(name) not in everywhere})
