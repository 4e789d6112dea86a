"""The time to fit Chu, Gorinevsky and Boyd's 200 × 5,000 aircraft, beside mixed models with random slopes.

    python -m benchmarks.mixed_models [SCALE]

All estimate a fleet's slopes and each unit's departure from them, but they are not the same model:

- fleetwatch gives each unit a free level and its own noise variance, drawn towards the fleet's. It learns
  the spread of the slopes by REML from each unit's moments, and sets aside faulty stretches and odd units.
- mixedlm and statsmodels maximise the restricted likelihood (REML) of a model with one intercept and one
  noise variance, whose slopes are normal with a full covariance. That is how the data is made; a random
  intercept would have no variance, and slow them. They use every row, and give standard errors.
- gpboost maximises the likelihood of the same model with independent slopes.
- The pandas script fits each unit alone and takes the mean of the slopes. It borrows nothing from the fleet.

The fleet is healthy, so that all estimate the same slopes. Every method starts from a table in memory, has
been run once on a small fleet, and may use every core. fleetwatch's fit is its stages plan, summarise and
solve, which include checking the rows and writing each unit's moments to a new folder. It is also timed from
a Parquet file, which adds reading. Calibration, scoring and alarms have no counterpart, and are left out.
"""

import sys
import time
import warnings
from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import fleetwatch
from fleetwatch.core.arrays import Floats
from fleetwatch.simulation.aircraft import Aircraft

_INPUTS, (_OUTPUT,) = Aircraft().input_names, Aircraft().output_names
_TERMS = " + ".join(_INPUTS)
_REPEATS = 5  # of the fits that take under a second

Timed = tuple[float, Floats]  # seconds, and the fleet's slopes


def main(scale: float) -> None:
    """Print each method's time and slopes. A `scale` under 1 shrinks both the units and their rows."""
    units, rows = max(20, round(200 * scale**0.5)), max(100, round(5000 * scale**0.5))
    with TemporaryDirectory() as scratch:
        small, full = Path(scratch, "small.parquet"), Path(scratch, "full.parquet")
        fleetwatch.simulate("aircraft", small, units=20, rows=100, faults=0)
        truth = fleetwatch.simulate("aircraft", full, units=units, rows=rows, faults=0)
        warm_up, table = pd.read_parquet(small), pd.read_parquet(full)
        true_slopes = np.array(pd.read_parquet(truth["files"]["parameters"])["slopes"].explode().tolist())
        _fleetwatch(warm_up)
        fits = {
            "fleetwatch": _median(lambda: _fleetwatch(table)),
            "fleetwatch, reading Parquet": _median(lambda: _fleetwatch(full)),
            "pandas, each unit alone": _median(lambda: _timed(_pandas, table)),
        }
    peers = {}
    for name, fit in {"mixedlm": _mixedlm, "gpboost": _gpboost, "statsmodels": _statsmodels}.items():
        if find_spec(name):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                fit(warm_up)
            peers[f"{name} {version(name)}"] = _timed(fit, table)
        else:
            print(f"Skipped {name}: it is not installed. Install fleetwatch[peers].")

    own = fits["fleetwatch"][0]
    print(
        f"\nAircraft: {units} units × {rows:,} rows. Medians of {_REPEATS} fits; one for the mixed models.\n"
    )
    print(f"| Method | Seconds | × fleetwatch | {' | '.join(_INPUTS)} |\n{'|---' * (3 + len(_INPUTS))}|")
    for name, (seconds, slopes) in (fits | peers).items():
        print(f"| {name} | {seconds:.3f} | {seconds / own:.1f} | {_cells(slopes)} |")
    print(f"| Mean of the true slopes | | | {_cells(true_slopes.reshape(units, -1).mean(axis=0))} |")
    if peers:
        fastest = min(peers, key=lambda name: peers[name][0])
        print(
            f"\nThe fastest mixed model, {fastest}, takes {peers[fastest][0] / own:.1f}× fleetwatch's time."
        )
    print(
        "On other hardware, Chu, Gorinevsky and Boyd report 2 s for 200 × 5,000 rows, and Moehle and"
        "\nGorinevsky 8.1 s for their own model on 5,000 × 5,000."
    )


def _cells(slopes: Floats) -> str:
    return " | ".join(f"{slope:.4f}" for slope in slopes)


def _median(fit: Callable[[], Timed]) -> Timed:
    return sorted((fit() for _ in range(_REPEATS)), key=lambda timed: timed[0])[_REPEATS // 2]


def _timed(fit: Callable[[pd.DataFrame], Floats], table: pd.DataFrame) -> Timed:
    start = time.perf_counter()
    slopes = fit(table)
    return time.perf_counter() - start, slopes


def _fleetwatch(data: pd.DataFrame | Path) -> Timed:
    with TemporaryDirectory() as output:
        columns: dict[str, Any] = {"unit": "unit", "time": "time", "inputs": _INPUTS, "outputs": [_OUTPUT]}
        summary = fleetwatch.run(data, output, no_report=True, **columns).summary
    seconds = sum(
        summary["job"]["seconds"].get(stage, 0.0) for stage in ("plan", "regroup", "summarise", "solve")
    )
    return seconds, np.array(summary["fits"][0]["facts"]["slopes"][0])


def _design(table: pd.DataFrame) -> Floats:
    return np.column_stack([np.ones(len(table)), table[_INPUTS]])


def _pandas(table: pd.DataFrame) -> Floats:
    each = [
        np.linalg.lstsq(_design(own), own[_OUTPUT].to_numpy(float))[0] for _, own in table.groupby("unit")
    ]
    return np.asarray(np.mean(each, axis=0)[1:])


def _mixedlm(table: pd.DataFrame) -> Floats:
    import mixedlm

    fixed = mixedlm.lmer(f"{_OUTPUT} ~ {_TERMS} + (0 + {_TERMS} | unit)", table).fixef()
    return np.array([fixed[name] for name in _INPUTS])


def _gpboost(table: pd.DataFrame) -> Floats:
    import gpboost

    x = _design(table)
    model = gpboost.GPModel(
        group_data=pd.factorize(table.unit)[0],
        group_rand_coef_data=x[:, 1:],
        ind_effect_group_rand_coef=[1] * len(_INPUTS),
        drop_intercept_group_rand_effect=[True],
    )
    model.fit(y=table[_OUTPUT].to_numpy(float), X=x)
    return np.ravel(model.get_coef())[1 : x.shape[1]]


def _statsmodels(table: pd.DataFrame) -> Floats:
    from statsmodels.regression.mixed_linear_model import MixedLM

    x = _design(table)
    model = MixedLM(table[_OUTPUT].to_numpy(float), x, pd.factorize(table.unit)[0], exog_re=x[:, 1:])
    return np.asarray(model.fit().fe_params[1:])


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1.0)
