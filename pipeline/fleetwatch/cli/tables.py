"""The commands that look at or move data: `inspect`, `ingest` and `export`."""

import shlex
from typing import Any

import click

import fleetwatch
from fleetwatch.cli.common import config_option, json_option, options_of, print_json, say
from fleetwatch.cli.printing.summary import show_summary
from fleetwatch.core.errors import FleetwatchError
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Resources


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--verify", is_flag=True, help="Result: read every part and check it against its checksum.")
@options_of(Reading)
@json_option
def inspect(paths: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Describe an input (columns, units, quality and a `run` line to start from) or a result."""
    found = fleetwatch.inspect(list(paths), **options)
    if as_json:
        print_json(found)
    elif found["kind"] == "input":
        from fleetwatch.cli.printing.inspect_input import show_input

        show_input(found)
    else:
        _show_result(found)
    if found.get("faults"):
        say(*found["faults"], err=True)
        raise FleetwatchError("The result is damaged. Restore those parts, or repeat the `fleetwatch run`.")


def _show_result(found: dict[str, Any]) -> None:
    say(
        "A result of format {format}, written by fleetwatch {fleetwatch} at {written:.19} UTC".format(**found)
    )
    say("Tables: " + ", ".join(f"{name} ({rows:,})" for name, rows in found["tables"].items()), "")
    show_summary(found["summary"], job=False)
    if found["upgrade"]:
        say(found["upgrade"])
    if found["faults"]:
        return
    if found["verified"]:
        say("Every part matches its checksum.")
    else:
        say("Every part is there; --verify also reads them.")


@click.command()
@click.argument("data", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "-o", "--output", required=True, metavar="STORE", help="A .parquet file, a .zarr store, else a folder."
)
@click.option("--columns", metavar="A,B", help="Keep only these, besides the unit and the time.")
@options_of(Reading, Resources)
@config_option
@json_option
def ingest(data: tuple[str, ...], output: str, as_json: bool, **options: Any) -> None:
    """Regroup any input by unit and time into Parquet or Zarr, once, for repeated runs."""
    done = fleetwatch.ingest(list(data), output, **options)
    if as_json:
        print_json(done)
        return
    say(f"Wrote {done['rows']:,} rows of {len(done['columns']):,} columns to {output}")
    say(*(f"  skipped {count:,}: {why}" for why, count in done["skipped"].items()))
    start = ["fleetwatch", "run", output, "-o", "result", "--unit", done["unit"], "--time", done["time"]]
    say("Next", f"  {shlex.join(start)} --inputs ... --outputs ...")


@click.command()
@click.argument("result")
@click.argument("table")
@click.option("-o", "--output", required=True, metavar="FILE", help="A .parquet or .csv file.")
@click.option("--unit", multiple=True, metavar="NAME", help="Only this unit's rows. Can be repeated.")
@json_option
def export(result: str, table: str, output: str, unit: tuple[str, ...], as_json: bool) -> None:
    """Write one table, such as scores, units, incidents or alarms. `inspect RESULT` lists them all."""
    rows = fleetwatch.export(result, table, output, unit=unit or None)
    if as_json:
        print_json({"path": output, "table": table, "rows": rows})
    else:
        say(f"Wrote {rows:,} rows to {output}")
