"""Learn from a bounded sample of a result's units, or say why that cannot be done."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Ints
from fleetwatch.core.columns import column, positions, texts
from fleetwatch.core.errors import InputError
from fleetwatch.engine.rows import name_keys
from fleetwatch.forecasting.examples import Witness, gather, moments_each
from fleetwatch.forecasting.learning import FOLDS, Skill, learn
from fleetwatch.stages.forecast.fleet import Failures, ForecastFleet
from fleetwatch.stages.forecast.plans import FromFailures
from fleetwatch.stages.forecast.wording import figure
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import Learned

_MOST_LIVES = 500  # of units that have failed, and as many units that have not
_INSTEAD = "--limit OUTPUT=SIZE needs no failures."


def train(stored: Stored, names: pa.Array, failures: Failures, horizon: float) -> FromFailures:
    """`names` are all of the result's units."""
    state, outputs = stored.manifest["state"], stored.manifest["columns"]["outputs"]
    fleet = ForecastFleet(stored.folder, state["baselines"], outputs)
    norm, weights = fleet.norm(), _sample(names, failures)

    def witnesses() -> Iterator[Witness]:
        for part in state["traces"]:
            for unit in fleet.units(part, failures, norm, only=set(weights)):
                yield Witness(unit.name, unit.lives, unit.level, weights[unit.name])

    lives = sum(len(failures[name]) if name in failures else 1 for name in weights)
    examples = gather(witnesses(), horizon, moments_each(lives, len(outputs)))
    failed, ahead = len(examples.failed_units) if examples else 0, _length(horizon, stored)
    if examples is None or failed < FOLDS:
        raise InputError(
            f"Too few failures to learn from: {failed} unit(s) have one with scored rows in the {ahead} "
            f"before it, and testing on units left out takes {FOLDS}. {_INSTEAD}"
        )
    forecaster, skill = learn(examples)
    if not skill.beats_constant:
        raise InputError(_no_better(skill, examples.failures, horizon, stored))
    shown = horizon / stored.clock.day
    learned: Learned = {
        "failures": examples.failures,
        "error": skill.error * shown,
        "constant_error": skill.constant_error * shown,
        "error_before_failure": skill.error_before_failure * shown,
    }
    return FromFailures(horizon, forecaster, norm, failures, learned)


def _sample(names: pa.Array, failures: Failures) -> dict[str, float]:
    """The units to learn from, chosen by their names' hashes, and how many units each stands for."""
    lives = np.ones(len(names), np.int64)
    failed = positions(texts(list(failures)), names)
    lives[failed] = [len(times) for times in failures.values()]
    keys, weights = name_keys(names), dict[str, float]()
    for group in (failed, np.setdiff1d(np.arange(len(names)), failed)):
        ordered: Ints = group[np.argsort(keys[group])]
        chosen = ordered[: max(np.searchsorted(np.cumsum(lives[ordered]), _MOST_LIVES, "right"), 4 * FOLDS)]
        weights |= dict.fromkeys(names.take(column(chosen)).to_pylist(), len(group) / max(len(chosen), 1))
    return weights


def _length(time: float, stored: Stored) -> str:
    return f"{figure(time / stored.clock.day)} {stored.time_unit}"


def _no_better(skill: Skill, failures: int, horizon: float, stored: Stored) -> str:
    return (
        f"These {failures:,} failures give no forecast that clearly beats a constant. On units left out its "
        f"error is {_length(skill.error * horizon, stored)}, and the constant's "
        f"{_length(skill.constant_error * horizon, stored)}. They may be too few, or leave no trace in the "
        f"outputs this far ahead: try a shorter --horizon, or a log of one kind of failure. {_INSTEAD}"
    )
