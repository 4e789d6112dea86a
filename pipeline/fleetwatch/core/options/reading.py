"""The options that say how input is read."""

from dataclasses import dataclass

from fleetwatch.core.options.option import EVERYDAY, READING, option

WIDE_UNIT = "unit"  # the column that `--wide` makes


@dataclass(frozen=True)
class Reading:
    """Which columns hold the unit and the time, and what detection cannot settle about a file."""

    heading = READING

    unit: str | None = option(
        None, "Column that names the unit. Without it, each file is one unit.", "COL", under=EVERYDAY
    )
    unit_from_path: str | None = option(None, "Take the unit from the file's path: the first group.", "REGEX")
    time: str | None = option(
        None, "Column of times, or DATE,TIME. Without it, rows count up.", "COL", under=EVERYDAY
    )
    day_first: bool = option(False, "Read 01/02/2024 as 1 February.", kind="flag")
    month_first: bool = option(False, "Read 01/02/2024 as 2 January.", kind="flag")
    timezone: str | None = option(None, "Zone of times that carry none, such as Europe/Paris.", "ZONE")
    time_format: str | None = option(
        None, "How times are written: excel, elapsed, or as in %y%m%d%H%M.", "FORMAT"
    )
    tag: str | None = option(None, "Tag-and-value tables: the column that names the signal.", "COL")
    value: str | None = option(None, "Tag-and-value tables: the column that holds the reading.", "COL")
    tag_within: str | None = option(None, "Tags that are read this close in time make one row.", "DURATION")
    quality: str | None = option(
        None, "Column that says whether a reading is good, or none. Found by its name.", "COL[=GOOD]"
    )
    wide: str | None = option(None, "Groups unit and signal split each column's or tag's name.", "REGEX")
    join: tuple[str, ...] = option(
        (), "Add this table's columns, by time and site.", "FILE", kind="files", under=EVERYDAY
    )
    join_within: str | None = option(None, "The oldest that a joined row may be.", "DURATION")
    missing: tuple[str, ...] = option((), "Values that mean no reading, such as -9999.", "A,B", kind="names")
    decimal: str | None = option(None, "Decimal mark in text: point or comma.", "MARK")
    delimiter: str | None = option(None, "What separates cells: one character, tab or space.", "CHAR")
    encoding: str | None = option(None, "Encoding of text files, such as cp1251.", "NAME")
    header: int | None = option(None, "Line that holds the column names; 0 for none.", "N", kind="integer")
    sheet: str | None = option(None, "Sheet of a workbook.", "NAME")
    renamed: tuple[tuple[str, str], ...] = ()  # from `--rename`: the data's name, and the one to use

    @property
    def unit_column(self) -> str | None:
        """None when each file is one unit."""
        return WIDE_UNIT if self.unit is None and self.wide is not None else self.unit
