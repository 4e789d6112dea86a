"""Compile the kernels ahead of time, as when building an image: `python -m fleetwatch.precompile`.

A kernel is compiled for the types that it is called with, so this runs a small fleet in each way that a
user might.
"""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fleetwatch
from fleetwatch.core.options.settings import CHARTS
from fleetwatch.methods.table import METHODS

_UNITS, _ROWS, _DELIVERED = 6, 400, 40


class _Case(NamedTuple):
    name: str
    rows: pd.DataFrame
    options: dict[str, Any]


def _fleet() -> pd.DataFrame:
    """In order of time, with shared weather, one repeated row, and a fault in the first unit."""
    rng, shape = np.random.default_rng(0), (_ROWS, _UNITS)
    step, unit = np.indices(shape)
    load = rng.uniform(size=shape)
    heat = 20 * load + 2 * rng.normal(size=(_ROWS, 1)) + 30 * ((unit == 0) & (step > 0.7 * _ROWS))
    columns = {
        "unit": unit,
        "step": step,
        "site": 0 * unit,
        "load": load,
        "fuel": rng.uniform(size=shape).cumsum(axis=0),
        "heading": rng.normal(0, 20, shape) % 360,
        "heat": heat + rng.normal(size=shape),
        "noise": rng.normal(size=shape),
    }
    rows = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return pd.concat([rows[:1], rows], ignore_index=True)


def _cases() -> Iterator[_Case]:
    rows = _fleet()
    clocks = {
        "timestamps": pd.Timestamp("2020-01-01") + pd.to_timedelta(rows["step"], "h"),
        "fractional times": rows["step"] / 2,
    }
    for clock, time in clocks.items():
        timed, lag = rows.assign(time=time), "3h" if clock == "timestamps" else "3"
        for method in METHODS:
            yield _Case(
                f"{method}, {clock}", timed, {"method": method, "inputs": "load", "outputs": "heat,noise"}
            )
        terms = {"inputs": f"curve(load),smooth(load, {lag}),rate(fuel)", "outputs": "heat,angle(heading)"}
        yield _Case(f"terms and charts, {clock}", timed, terms | {"charts": CHARTS, "site": "site"})
        short = timed.astype({"load": np.float32, "heat": np.float32})
        yield _Case(f"float32, {clock}", short, {"inputs": "load", "outputs": "heat", "where": "load > 0.1"})
        ordered = timed[1:].sort_values(["unit", "step"])
        yield _Case(f"one signal in order, {clock}", ordered, {"inputs": "load", "outputs": "heat"})


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for number, (name, rows, options) in enumerate(_cases()):
            print(f"Compiling: {name}", flush=True)
            result, late = Path(folder, str(number)), rows["step"] >= _ROWS - _DELIVERED
            fleetwatch.run(rows[~late], result, unit="unit", time="time", baseline=_ROWS // 2, **options)
            fleetwatch.update(result, rows[late])


if __name__ == "__main__":
    main()
