"""The options of a forecast."""

from dataclasses import dataclass

from fleetwatch.core.errors import InputError
from fleetwatch.core.options.option import EVERYDAY, option


@dataclass(frozen=True)
class Forecasting:
    heading = EVERYDAY

    events: str | None = option(None, "Learn from this log of failures: a unit and a time per row.", "FILE")
    limit: tuple[str, ...] = option(
        (), "Or say when an output's trend will take it this far from expected.", "A=5,B=2", kind="names"
    )
    horizon: str | None = option(
        None,
        "How far ahead to look, such as 90d or 125. With --events, by default 60d or half a life.",
        "N|DURATION",
    )
    event_unit: str | None = option(None, "The log's column of units, if it is not found.", "COL")
    event_time: str | None = option(None, "The log's column of times, if it is not found.", "COL")

    def check(self, *, has_faults: bool) -> None:
        """A result that `has_faults` among its labels needs no log."""
        if self.events is None and not self.limit and not has_faults:
            raise InputError(
                "Say what to forecast: failures like those of a log, with --events FILE, or when an output "
                "will be a given distance from expected, with --limit OUTPUT=SIZE."
            )
        if self.events is not None and self.limit:
            raise InputError("A result holds one forecast. Give --events or --limit, but not both.")
