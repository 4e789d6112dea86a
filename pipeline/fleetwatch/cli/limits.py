"""The `limits` command."""

from typing import Any

import click

from fleetwatch.cli.common import json_option, print_json, say

_T2_LIMITS = {
    "chi2": "known mean and covariance (chi-squared)",
    "f": "a new row (Phase II, F)",
    "beta": "a baseline row (Phase I, Beta)",
}


@click.command()
@click.argument(
    "chart", type=click.Choice(["shewhart", "ewma", "cusum", "mewma", "t2"], case_sensitive=False)
)
@click.option(
    "--arl0", type=float, default=370, metavar="N", help="Mean rows to a false alarm.  [default: 370]"
)
@click.option("--k", type=float, metavar="K", help="cusum: half the shift to detect.  [default: 0.5]")
@click.option("--lambda", "lambda_", type=float, metavar="L", help="ewma, mewma: the weight.  [default: 0.1]")
@click.option("--dimensions", type=int, metavar="M", help="mewma, t2: the number of outputs.")
@click.option("--sided", type=click.Choice(["two", "upper", "lower"]), help="Sides to watch.  [default: two]")
@click.option(
    "--shift",
    type=float,
    multiple=True,
    metavar="SIZE",
    help="Also give the mean rows to an alarm under this shift, in standard deviations. Can be repeated.",
)
@click.option("--rows", type=int, metavar="N", help="t2: the baseline's rows, for the F and Beta limits.")
@json_option
def limits(chart: str, shift: tuple[float, ...], as_json: bool, **options: Any) -> None:
    """Give a control chart's limit, and its run lengths under a shift.

    \b
    fleetwatch limits cusum --arl0 370 --k 0.5 --shift 1
    fleetwatch limits t2 --arl0 1000 --dimensions 8 --rows 25
    """
    from fleetwatch.jobs import limits as job

    result = job.limits(chart, shift=shift or None, **options)
    if as_json:
        print_json(result)
        return
    shown = [name for name in ("arl0", "k", "lambda", "sided", "dimensions", "rows") if name in result]
    settings = ", ".join(f"{n} {result[n]}" if n == "sided" else f"{n} {result[n]:.10g}" for n in shown)
    say(f"{chart} limit: {result['limit']:.6g}  ({settings})")
    say(*(f"  {result[name]:.6g} for {use}" for name, use in _T2_LIMITS.items() if name in result))
    say(*(f"  shift {r['shift']:g}: {r['arl']:.5g} rows to an alarm" for r in result.get("run_lengths", [])))
