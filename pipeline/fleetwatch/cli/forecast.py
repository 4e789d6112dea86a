"""`fleetwatch forecast`."""

from typing import Any

import click

import fleetwatch
from fleetwatch.cli.common import Grouped, config_option, json_option, options_of, print_json, say
from fleetwatch.cli.printing.forecast import forecast_lines, trust_lines
from fleetwatch.core.options.forecast import Forecasting
from fleetwatch.core.options.settings import Resources

_MOST_SHOWN = 12


@click.command(cls=Grouped)
@click.argument("result")
@options_of(Forecasting, Resources)
@config_option
@json_option
def forecast(result: str, as_json: bool, **options: Any) -> None:
    """Say how long each unit has left, with a 90% range. Each `update` then refreshes that.

    \b
    fleetwatch forecast result --events failures.csv --horizon 90d
    fleetwatch forecast result --limit bearing_temp=5
    """
    summary = fleetwatch.forecast(result, **options).summary
    if as_json:
        print_json(summary)
        return
    record = summary["forecast"]
    say(*forecast_lines(record, _MOST_SHOWN), "", *trust_lines(record))
