"""Print a forecast: the units that are due soonest, and how far to trust it."""

from collections.abc import Iterator

from fleetwatch.cli.common import plain
from fleetwatch.store.summary import ForecastRecord

_STATUS = {
    "forecast": "with a forecast",
    "reached": "at the limit",
    "no_trend": "with no trend towards the limit",
    "failed": "failed",
    "too_few_rows": "with too few rows",
}


def forecast_lines(record: ForecastRecord, most: int) -> Iterator[str]:
    counts = [
        f"{record['status'][name]:,} {text}" for name, text in _STATUS.items() if name in record["status"]
    ]
    yield f"Forecast {sum(record['status'].values()):,} unit(s): {', '.join(counts)}"
    shown = record["soonest"][:most]
    width = max((len(plain(due["unit"])) for due in shown), default=0)
    for due in shown:
        yield f"  {plain(due['unit']):<{width}}  {due['description']}"
    if (more := sum(record["status"].get(name, 0) for name in ("forecast", "reached")) - len(shown)) > 0:
        yield f"  and {more:,} more in the `forecast` table"


def trust_lines(record: ForecastRecord) -> Iterator[str]:
    yield "Times    count from each unit's newest scored row, and brackets hold a 90% range"
    if learned := record["learned"]:
        days = " days" if record["time_unit"] == "days" else ""
        yield f"Learned  from {learned['failures']:,} failures, with a horizon of {record['horizon']:g}{days}"
        yield (
            f"Error    {learned['error']:.3g}{days} on units left out (root mean square), against "
            f"{learned['constant_error']:.3g} for a constant"
        )
        yield f"         {learned['error_before_failure']:.3g}{days} within the horizon before a failure"
