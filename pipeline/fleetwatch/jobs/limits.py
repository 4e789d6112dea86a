"""A chart's limit for a given run length between false alarms, and its run lengths under a shift."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from fleetwatch.core.errors import InputError, check_choice
from fleetwatch.monitors.charts.design import ChartDesign, check_range

_OPTIONS = {
    "shewhart": ("sided", "shift"),
    "ewma": ("lambda", "sided", "shift"),
    "cusum": ("k", "sided", "shift"),
    "mewma": ("lambda", "dimensions", "shift"),
    "t2": ("dimensions", "rows"),
}


def limits(
    chart: str,
    *,
    arl0: float = 370.0,
    k: float | None = None,
    lambda_: float | None = None,
    dimensions: int | None = None,
    sided: str | None = None,
    shift: float | Sequence[float] | None = None,
    rows: int | None = None,
) -> dict[str, Any]:
    """The limit at which `chart` gives a false alarm every `arl0` independent normal rows, on average.

    "mewma" and "t2" need `dimensions`. The answer holds "limit" and the settings behind it. Each `shift`, in
    standard deviations, adds an entry to "run_lengths". For "t2", "limit" assumes known parameters; with
    `rows` it is the limit for a new row, and "chi2", "f" and "beta" give all three.

    Examples
    --------
    >>> round(fleetwatch.limits("cusum", arl0=370, k=0.5)["limit"], 2)
    4.77
    """
    check_choice("The chart", chart, _OPTIONS)
    given = {
        "k": k,
        "lambda": lambda_,
        "dimensions": dimensions,
        "sided": sided,
        "shift": shift,
        "rows": rows,
    }
    for name, value in given.items():
        if value is not None and name not in _OPTIONS[chart] and (name, value) != ("dimensions", 1):
            takes = ", ".join(f"--{option}" for option in ("arl0", *_OPTIONS[chart]))
            raise InputError(f"--{name} has no meaning for {chart}, which takes {takes}. Leave it out.")
    tuning: dict[str, Any] = {"k": k, "lambda_": lambda_, "sided": sided}
    design = ChartDesign((), arl0, **{name: value for name, value in tuning.items() if value is not None})
    if dimensions is None and "dimensions" in _OPTIONS[chart]:
        raise InputError(f"The limit of {chart} depends on the number of outputs. Give it as --dimensions.")
    outputs = _whole(
        "--dimensions", 1 if dimensions is None else dimensions, 1, 1000, "it counts the outputs"
    )
    settings = {"k": design.k, "lambda": design.lambda_, "sided": design.sided, "dimensions": outputs}
    result = {"chart": chart, "arl0": arl0} | {n: settings[n] for n in _OPTIONS[chart] if n in settings}
    if chart == "t2":
        return result | _t2(1 / arl0, outputs, rows)
    shifts = [] if shift is None else [shift] if isinstance(shift, int | float) else list(shift)
    for size in shifts:
        check_range("--shift", size, 0, 100, "it is a size in standard deviations, toward the watched side")
    result["limit"], run_length = _solve(chart, design, outputs)
    if shifts:
        result["run_lengths"] = [{"shift": size, "arl": run_length(size)} for size in shifts]
    return result


def _whole(option: str, value: float, low: int, high: float, advice: str) -> int:
    check_range(option, value, low, high, advice)
    if value != int(value):
        raise InputError(f"{option} must be a whole number, not {value:g}; {advice}.")
    return int(value)


def _solve(chart: str, design: ChartDesign, outputs: int) -> tuple[float, Callable[[float], float]]:
    """The limit, and the run length at that limit as a function of the shift."""
    from fleetwatch.monitors.charts import run_lengths

    arl0, two_sided = design.arl0, design.sided == "two"
    if chart == "shewhart":
        limit = run_lengths.shewhart_limit(arl0, two_sided=two_sided)
        return limit, partial(run_lengths.shewhart_run_length, limit, two_sided=two_sided)
    if chart == "cusum":
        limit = run_lengths.cusum_limit(arl0, design.k, two_sided=two_sided)
        return limit, partial(run_lengths.cusum_run_length, limit, design.k, two_sided=two_sided)
    if chart == "ewma":
        limit = run_lengths.ewma_limit(arl0, design.lambda_, two_sided=two_sided)
        return limit, partial(run_lengths.ewma_run_length, limit, design.lambda_, two_sided=two_sided)
    limit = run_lengths.mewma_limit(arl0, design.lambda_, outputs)
    return limit, partial(run_lengths.mewma_run_length, limit, design.lambda_, outputs)


def _t2(rate: float, outputs: int, rows: int | None) -> dict[str, Any]:
    from fleetwatch.monitors.limits import baseline_limit, prediction_limit, t2_limit

    chi2 = float(t2_limit(rate, outputs, float("inf")))
    if rows is None:
        return {"limit": chi2, "chi2": chi2}
    rows = _whole("--rows", rows, outputs + 2, 1e15, "a covariance needs more rows than outputs")
    f, beta = float(prediction_limit(rate, outputs, rows)), float(baseline_limit(rate, outputs, rows))
    return {"rows": rows, "limit": f, "chi2": chi2, "f": f, "beta": beta}
