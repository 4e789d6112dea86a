"""The commands that score a fleet: `run`, `update`, `reprocess`, `score` and `demo`."""

from collections.abc import Callable
from typing import Any

import click

import fleetwatch
from fleetwatch.cli.common import (
    FAILED_AFTERWARDS,
    PAGED,
    Grouped,
    config_option,
    if_given,
    json_option,
    option_under,
    options_of,
    print_json,
    say,
)
from fleetwatch.cli.printing.summary import show_summary
from fleetwatch.core.caller import answering
from fleetwatch.core.options.option import ALARMS, EVERYDAY, OUTPUT
from fleetwatch.core.options.parsing import switched_on
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import SCORE_OPTIONS, UPDATE_OPTIONS, Resources, Settings

_data = click.argument("data", metavar="INPUT...", nargs=-1, required=True)
_output = click.option("-o", "--output", required=True, metavar="RESULT", help="The folder or URL to write.")
_overwrite = option_under(OUTPUT, "--overwrite", is_flag=True, help="Replace a different finished result.")
_keep_sorted = option_under(
    OUTPUT, "--keep-sorted", is_flag=True, help="Keep regrouped rows, so that the next run reuses them."
)
_fail = option_under(
    ALARMS,
    "--fail-on-alarm",
    is_flag=True,
    help="Exit with status 3 if anything is open at a priority that pages.",
)
_fail_on_new = option_under(
    ALARMS, "--fail-on-new-alarm", is_flag=True, help="Exit with status 3 if this command paged."
)


def _perform(job: Callable[..., "fleetwatch.Result"], options: dict[str, Any], *arguments: object) -> None:
    """Call `job` with the options that are its own. The others say how to print and to exit."""
    as_json, config = options.pop("as_json"), options["config"]
    on_open = switched_on("fail_on_alarm", options.pop("fail_on_alarm"), config)
    on_new = switched_on("fail_on_new_alarm", options.pop("fail_on_new_alarm"), config)
    with answering():
        summary = job(*arguments, **options).summary
        (print_json if as_json else show_summary)(summary)
        if on_new and "unsent" in summary["job"]:
            # This status hides the page. Leaving by an error keeps the page owed to the caller.
            raise SystemExit(FAILED_AFTERWARDS)
    if "unsent" in summary["job"]:
        raise SystemExit(FAILED_AFTERWARDS)
    if (on_open and summary["incidents"]["paging"]) or (on_new and summary["pages"]):
        raise SystemExit(PAGED)


@click.command(cls=Grouped)
@_data
@_output
@option_under(
    EVERYDAY,
    "--auto",
    is_flag=True,
    help="Choose what was not given, and add curvature and lag to the inputs. Implied without --outputs.",
)
@options_of(Settings, Reading, Resources)
@config_option
@_overwrite
@_keep_sorted
@_fail
@_fail_on_new
@json_option
def run(data: tuple[str, ...], output: str, **options: Any) -> None:
    """Fit, score, raise alarms and write RESULT/report.html. Repeating it resumes an interrupted run.

    \b
    fleetwatch run data.csv -o result
    fleetwatch run data.csv -o result --unit engine --time time \\
        --inputs speed,load --outputs oil_temp,bearing_temp --baseline 90d
    """
    _perform(fleetwatch.run, options, list(data), output)


@click.command(cls=Grouped)
@click.argument("result")
@_data
@click.option("--learn", is_flag=True, help="Also fold the new rows into the model.")
@click.option("--skip-flagged", is_flag=True, help="Leave flagged rows out of --learn.")
@option_under(
    ALARMS,
    "--notify",
    metavar="URL",
    multiple=True,
    callback=if_given,
    help="Send what paged to this Apprise URL. May be repeated, or given in FLEETWATCH_NOTIFY.",
)
@options_of(Settings, only=UPDATE_OPTIONS)
@options_of(Reading, Resources)
@config_option
@_fail
@_fail_on_new
@json_option
def update(result: str, data: tuple[str, ...], **options: Any) -> None:
    """Score new rows from the stored state, without reading history. Rows delivered again are skipped."""
    _perform(fleetwatch.update, options, result, list(data))


@click.command(cls=Grouped)
@click.argument("result")
@click.argument("data", metavar="[INPUT]...", nargs=-1)
@click.option("-o", "--output", metavar="OTHER", help="Write here, and leave RESULT as it is.")
@options_of(Settings, Reading, Resources)
@config_option
@option_under(
    OUTPUT,
    "--overwrite",
    is_flag=True,
    help="Go on though inputs are gone or changed, or OTHER holds a result.",
)
@_keep_sorted
@_fail
@_fail_on_new
@json_option
def reprocess(result: str, data: tuple[str, ...], **options: Any) -> None:
    """Run again on the archive, every delivery and every log that RESULT has been given.

    Options that are not given stay as they were. An incident that is found again keeps its id, label and
    notes. INPUT is read as well, and stands in for files that have moved.

    \b
    fleetwatch reprocess result
    fleetwatch reprocess result -o trial --baseline 180d
    """
    _perform(fleetwatch.reprocess, options | {"data": list(data) or None}, result)


@click.command(cls=Grouped)
@click.argument("result")
@_data
@click.option("-o", "--output", required=True, metavar="OTHER", help="The folder or URL to write.")
@options_of(Settings, only=SCORE_OPTIONS)
@options_of(Reading, Resources)
@config_option
@_overwrite
@_fail
@_fail_on_new
@json_option
def score(result: str, data: tuple[str, ...], output: str, **options: Any) -> None:
    """Apply RESULT's model, unchanged, to other data. Units that it has not seen start from the fleet's."""
    _perform(fleetwatch.score, options, result, list(data), output)


@click.command()
@click.argument("directory", metavar="[DIR]", default="fleetwatch-demo")
@json_option
def demo(directory: str, as_json: bool) -> None:
    """Simulate a faulty fleet in DIR, run it, and say what was seeded and what was found."""
    found = fleetwatch.demo(directory)
    if as_json:
        print_json(found)
        return
    engines, faults, harmless = found["summary"]["units"]["total"], found["seeded"], found["harmless"]
    say(f"A year of {engines} ship engines has {len(faults)} faults and {len(harmless)} harmless changes.")
    for change in (*faults, *harmless):
        incident = change["found"]
        say(f"  {change['unit']}  from {change['start'][:10]}, {change['description']}")
        told = (
            f"{incident['priority']}, raised {incident['raised'][:10]}, now {incident['state']}"
            if incident
            else "no incident"
        )
        say(f"  {'':{len(change['unit'])}}  {told}")
    say(f"Other engines in alarm: {', '.join(found['other_alarms']) or 'none'}", "")
    show_summary(found["summary"])
