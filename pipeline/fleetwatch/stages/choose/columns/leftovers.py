"""Columns whose names speak against watching them, and that did not become conditions.

A name can mislead: `pitch_rate` may be an attitude or a drive's response. So such a column is watched unless
its baseline shows that something other than the machine's health moves it.
"""

from collections.abc import Sequence

import numpy as np

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.core.terms import Factor
from fleetwatch.stages.choose.columns import screening
from fleetwatch.stages.choose.columns.meanings import Meaning
from fleetwatch.stages.choose.study import Study
from fleetwatch.stages.choose.terms.design import Term
from fleetwatch.stages.choose.terms.forward import Trial

_COUNTED = (Meaning.ID, Meaning.CALENDAR, Meaning.MODE)
_SET = (*_COUNTED, Meaning.SETTING, Meaning.LIMIT)
# The load moves with these, so its explaining them does not make them the machine's doing.
_EXTERNAL = (Meaning.SUN, Meaning.OUTDOORS, Meaning.SURROUNDINGS, Meaning.WIND_DIRECTION, Meaning.GRID)
_HELD = 0.5  # the share of readings that repeat the one before, in a setting
_EXPLAINED = 0.8  # the share of a response's variance that the conditions explain
_ALIKE = 0.8  # the correlation between two units at one time, under a common cause
_WANDERING = 0.95  # the autocorrelation from row to row; a random walk of 120 rows has about that
_LONG_TAILS = 1.5 * 3.82  # the central 99% in quartile ranges: half as much again as for normal noise
_WIDE_RANGE = 0.3  # the coefficient of variation; a duty spread evenly from rest to full has 0.58


def reason_to_leave(
    study: Study, name: str, meaning: Meaning, conditions: Sequence[Term], seed: int
) -> str | None:
    """What the column's readings show that bears its name out. None if it is to be watched."""
    rows = np.flatnonzero(study.usable & study.present(name))
    values, unit = study.sample.numbers[name][rows], study.sample.unit[rows]
    if meaning in _COUNTED and (values == values.round()).all():
        return "holds whole numbers"
    if meaning in _SET and np.mean(np.diff(values) == 0) >= _HELD:
        return "changes in steps"
    if screening.is_shared(study, name):
        return "is the same for every unit"
    if signature := screening.signature(study, name):
        return signature if signature == screening.COUNTER else f"is {signature}"
    if screening.is_control(study, name):
        return screening.CONTROL
    if meaning not in _EXTERNAL and _explained(study, name, conditions, seed) >= _EXPLAINED:
        return None
    departures = values - (np.bincount(unit, values) / np.bincount(unit).clip(1))[unit]
    if _correlation_between_units(departures, study, rows) >= _ALIKE:
        return "moves alike in all units"
    if departures[1:] @ departures[:-1] >= _WANDERING * (departures @ departures):
        return "keeps to no level"
    if np.quantile(values, 0.01) >= 0 and departures.std() >= _WIDE_RANGE * values.mean():
        return "ranges widely on its own"
    lowest, low, high, highest = np.quantile(departures, [0.005, 0.25, 0.75, 0.995])
    if highest - lowest > _LONG_TAILS * (high - low):
        return "often strays far from its level"
    return None


def _explained(study: Study, name: str, conditions: Sequence[Term], seed: int) -> float:
    """The share of its variance within a unit that the conditions explain on unseen rows."""
    trial = Trial(study, conditions, [Factor(name)], seed)
    return trial.gain([], tuple(conditions)).share if trial.rows else 0.0


def _correlation_between_units(departures: Floats, study: Study, rows: Ints) -> float:
    if study.source.clock.kind == "row":
        return 0.0
    order = np.argsort(study.sample.time[rows], kind="stable")
    together = np.diff(study.sample.time[rows][order]) == 0
    return screening.correlation(departures[order][:-1][together], departures[order][1:][together])
