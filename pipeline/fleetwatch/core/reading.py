"""The options that say how input is read."""

from dataclasses import dataclass

from fleetwatch.core.option import option


@dataclass(frozen=True)
class Reading:
    """Which columns hold the unit and the time, and what detection cannot settle about a file."""

    unit: str | None = option(None, "Column that names the unit. Without it, each file is one unit.", "COL")
    unit_from_path: str | None = option(None, "Take the unit from the file's path: the first group.", "REGEX")
    time: str | None = option(None, "Column of numbers or timestamps. Without it, rows count up.", "COL")
    day_first: bool = option(False, "Read 01/02/2024 as 1 February.", kind="flag")
    month_first: bool = option(False, "Read 01/02/2024 as 2 January.", kind="flag")
    timezone: str | None = option(None, "Zone of times that carry none, such as Europe/Paris.", "ZONE")
