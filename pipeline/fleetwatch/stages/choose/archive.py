"""An input whose columns have not been given their parts yet."""

from collections.abc import Sequence
from dataclasses import dataclass

from fleetwatch.core.chosen import Choice
from fleetwatch.core.errors import InputError
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Settings
from fleetwatch.sources import names
from fleetwatch.sources.base import Source
from fleetwatch.sources.formats import open_tables
from fleetwatch.sources.patterns import key_columns
from fleetwatch.sources.reshaping import headings, wide
from fleetwatch.sources.reshaping.join import joined_columns, joined_source
from fleetwatch.sources.survey.kinds import kinds_of, nested_columns
from fleetwatch.sources.tables import Kind, Map, Table, in_turn
from fleetwatch.sources.where import Where, parse_where
from fleetwatch.stages.choose.guessing import guess_reading
from fleetwatch.stages.choose.tagged import sampled_tags

_PIECE_BYTES = 8 << 20


@dataclass(frozen=True)
class Archive:
    tables: list[Table]
    reading: Reading  # with what was guessed
    chosen: list[Choice]  # those guesses
    ambiguity: str | None  # why its units cannot be told apart
    kinds: dict[str, Kind]  # of the first table's columns, the tags and the joined columns
    tags: list[str]
    partial: list[str]  # the columns that only some files have
    common: list[str]  # those that `--wide` gives to every unit
    warnings: list[str]
    map: Map

    @property
    def signals(self) -> dict[str, Kind]:
        """The plain columns that every file has, but for those that say whose reading a row is, and such."""
        table = self.tables[0]
        others = [*key_columns(self.reading), *self.partial, *nested_columns(table), *table.bookkeeping]
        if self.reading.tag is not None:
            others += [*headings.about_readings(table.types), *filter(None, [table.uom_column])]
        busy = set(map(names.fold, others))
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
        if self.ambiguity is not None:
            raise InputError(self.ambiguity + self.join_hint)

    def source(
        self, numbers: Sequence[str], labels: Sequence[str] = (), where: Where | None = None
    ) -> Source:
        """A column that turns out to hold words is not refused, since it may never be used."""
        return joined_source(
            self.tables, self.reading, numbers, labels, None, self.map, where=where, check_numbers=False
        )


def open_archive(
    data: object,
    given: Reading,
    wanted: Sequence[str] = (),
    map: Map = in_turn,
    settings: Settings | None = None,
) -> Archive:
    """`wanted` are names that the user gave, which help to find the header. No column that the `settings`
    name is taken for that of the readings' quality."""
    stored, warnings = open_tables(data, given, _PIECE_BYTES, map, wanted=wanted)
    guess = guess_reading(stored, given, map, _named_columns(settings or Settings(), given))
    tables, reading = guess.tables, guess.reading
    kinds = kinds_of(tables[0])
    by_column = reading.wide is not None and not tables[0].tag_units
    split = wide.split_columns(stored[0], given) if by_column else kinds
    common = [*(name for name in kinds if name not in split), *tables[0].shared_tags]
    tags = [tag for tag in sampled_tags(tables, reading) if tag not in kinds] if reading.tag else []
    kinds |= dict.fromkeys(tags, "number")
    kinds |= joined_columns(reading, kinds)
    partial = _partial(tables)
    return Archive(
        tables, reading, guess.chosen, guess.ambiguity, kinds, tags, partial, common, warnings, map
    )


def _named_columns(settings: Settings, reading: Reading) -> list[str]:
    named = [
        *settings.inputs,
        *settings.outputs,
        *filter(None, (settings.mode, settings.group, settings.site)),
    ]
    if settings.where is not None:
        where = parse_where(settings.where, reading)
        named += [*where.numbers, *where.labels]
    return named


def _partial(tables: list[Table]) -> list[str]:
    layouts = {(*table.types, *table.file.partitions) for table in tables}
    everywhere = set.intersection(*({names.fold(name) for name in layout} for layout in layouts))
    return sorted({name for layout in layouts for name in layout if names.fold(name) not in everywhere})
