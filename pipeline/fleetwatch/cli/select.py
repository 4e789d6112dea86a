"""`fleetwatch select`."""

import shlex
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from fleetwatch.cli.common import json_option, options_of, print_json, say
from fleetwatch.cli.printing.choices import choice_lines
from fleetwatch.core.options.reading import Reading
from fleetwatch.core.options.settings import Settings
from fleetwatch.core.text import some

if TYPE_CHECKING:
    from fleetwatch.jobs.inputs.select import Selected


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("-o", "--output", metavar="FILE", help="Write a config for `run` here.")
@options_of(Settings, only=["outputs"])
@click.option("--candidates", metavar="A,B", help="Columns to choose from.  [default: all others]")
@click.option("--ignore", metavar="A,B", help="Columns never to choose, such as those that a fault moves.")
@click.option(
    "--max-terms", type=int, default=10, metavar="N", help="The most terms to choose.  [default: 10]"
)
@options_of(Settings, only=["where", "baseline", "baseline_until", "exclude", "resets", "mode"])
@options_of(Reading)
@click.option("--seed", type=int, default=0, metavar="N", help="Seed of the sampling.  [default: 0]")
@click.option("--overwrite", is_flag=True, help="Replace the config if it exists.")
@json_option
def select(inputs: tuple[str, ...], output: str | None, as_json: bool, **options: Any) -> None:
    """Choose inputs for the regression.

    \b
    fleetwatch select data.parquet --unit id --time time --outputs bearing_1,bearing_2 -o fleet.toml
    """
    from fleetwatch.jobs.inputs.select import select as job

    found = job(list(inputs), output, **options)
    if as_json:
        print_json(found)
        return
    if found["chosen"]:
        say("Chosen", *choice_lines(found["chosen"]), "")
    say(*_terms(found), "", *_validation(found), "")
    if found["inputs"] and not options["candidates"]:
        say("An input that a fault also moves would hide that fault. Leave any such out with --ignore.", "")
    if output is None:
        say("Add -o fleet.toml to write these options as a config for `fleetwatch run`.")
    else:
        line = shlex.join(["fleetwatch", "run", *inputs, "--config", str(found["config"]), "-o", "result"])
        say("Next", f"  {line}")


def _terms(found: "Selected") -> Iterator[str]:
    sample, terms = found["sample"], found["terms"]
    yield (
        f"Judged {len(found['candidates'])} candidates on {sample['rows']:,} of {sample['read']:,} rows, "
        f"from {sample['units']:,} unit{'s' * (sample['units'] > 1)}."
    )
    reasons = defaultdict(list)
    for name, reason in found["skipped"].items():
        reasons[reason].append(name)
    yield from (f"  Skipped, {reason}: {some(names)}" for reason, names in reasons.items())
    if not found["lags"]:
        yield "  No smoothing was tried: histories are too short, or --where keeps too little of them."
    if outliers := found["wild_readings"]:
        yield "  Outliers left out: " + some([f"{count:,} of {name}" for name, count in outliers.items()])
    yield ""
    if not terms:
        yield "No candidate helps to predict the outputs on held-out time."
        return
    width, alike = max(4, *map(len, found["inputs"])), {group[0]: group[1:] for group in found["groups"]}
    yield f"{'Term':<{width}}  Votes" + "  Stands for" * any(name in alike for name in found["inputs"])
    for term in terms:
        votes = "" if term["votes"] is None else f"{term['votes']:.0%}"
        yield f"{term['term']:<{width}}  {votes:>5}  {some(alike.get(term['term'], []))}".rstrip()
    if found["left_out"]:
        yield f"A higher --max-terms would add {some(found['left_out'], 3)}."


def _validation(found: "Selected") -> Iterator[str]:
    title = "On held-out time"
    width = max(len(title), *map(len, found["validation"]))
    yield f"{title:<{width}}  {'RMSE':>9}  {'MAE':>9}  {'R²':>6}  Autocorrelation"
    for name, fit in found["validation"].items():
        lag = "" if fit["autocorrelation"] is None else f"{fit['autocorrelation']:z.2f}"
        yield f"{name:<{width}}  {fit['rmse']:>9.4g}  {fit['mae']:>9.4g}  {fit['r2']:>z6.3f}  {lag:>15}"
    if resample := found["resample"]:
        yield (
            f"With --resample {resample['period']}, a typical output's autocorrelation would be "
            f"{resample['autocorrelation']:.2f}." + " No period tried does better." * (not resample["enough"])
        )
