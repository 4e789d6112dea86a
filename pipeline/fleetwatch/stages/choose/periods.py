"""Choose which rows to learn from: a baseline at each unit's start, less idle and curtailed rows."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fleetwatch.core.arrays import Bools
from fleetwatch.stages.choose.columns.meanings import Meaning, says_running
from fleetwatch.stages.choose.study import Study
from fleetwatch.stages.choose.terms.design import Term

# Enough of a history to show its conditions, while a fault in its second half stays out.
_BASELINE_SHARE = 0.4
_LEAST_BASELINE = 12  # rows
_LONGEST_BASELINE = "365d"  # every season
_SLACK = 0.3  # how far a duration's share of the rows may lie from the share that was meant
_SPANS = ("d", "h", "min", "s")
_DUTIES = (Meaning.SUN, Meaning.LOAD, Meaning.POWER, Meaning.FLOW, Meaning.SPEED)  # in the order of trust
_AT_REST = 0.03  # of the duty's highest readings
_LEAST_IDLE = 0.01  # the share of rows below which a filter is not worth having
_CROWDING = 3  # times as many rows lie at rest as in the next band of that width
_LEAST_UNLIMITED = 0.5  # the share of the baseline in which a limit is out of force
_LEAST_LOGGED = 0.95  # of each unit's rows, since the filter also drops those without the limit
_NEAR_TOP = 0.99  # of a limit's highest value, above which it does not bind
_UNGOVERNED = 0.2  # the least coefficient of variation of a power that its setpoint leaves free
_STOPPED = re.compile(r"(?i)stop(ped)?|idle|off|stand[ _-]?by|shut[ _-]?down|parked")


@dataclass(frozen=True)
class Filter:
    where: str
    reason: str
    kept: Bools  # of the sample's rows
    share: float  # that it keeps


def early_rows(study: Study) -> Bools:
    """The rows that a chosen baseline will about hold."""
    histories, sample = study.sample.histories, study.sample
    if _BASELINE_SHARE * np.median(histories.rows) < _LEAST_BASELINE:
        return np.ones(len(sample.time), bool)
    if (duration := _duration(study)) is not None:
        return _within(study, duration)
    # The sample is spread evenly over each history, so its first rows are about the history's.
    share = np.minimum(_BASELINE_SHARE * np.median(histories.rows) / histories.rows, 1)
    counts = np.bincount(sample.unit, sample.kept)
    place = np.cumsum(sample.kept) - (np.cumsum(counts) - counts)[sample.unit]
    return np.asarray(place <= share[sample.unit] * counts[sample.unit])


def choose_baseline(study: Study, running: float, resample: str | None) -> tuple[str | None, str]:
    """`--baseline` and why. `running` is the share of rows that the chosen filter keeps."""
    histories = study.sample.histories
    rows = running * float(np.median(histories.rows))
    if resample is not None:
        period = study.source.clock.duration(resample, "--resample")
        rows = min(rows, float(np.median(histories.last - histories.first)) / period)
    if _BASELINE_SHARE * rows < _LEAST_BASELINE:
        return None, "histories are too short, so all rows are fitted"
    duration = _duration(study)
    part = "a year" if duration == _LONGEST_BASELINE else f"about {_BASELINE_SHARE:.0%} of a typical history"
    value = duration or str(_two_figures(_BASELINE_SHARE * rows))
    return value, f"each unit's start, {part}, is taken to be healthy"


def _duration(study: Study) -> str | None:
    """The baseline as a length of time, unless gaps would give it far from its share of the rows."""
    clock, histories = study.source.clock, study.sample.histories
    if clock.kind != "timestamp":
        return None
    length = _BASELINE_SHARE * float(np.median(histories.last - histories.first))
    year = clock.duration(_LONGEST_BASELINE, "")
    counts = {span: min(length, year) / clock.duration(f"1{span}", "") for span in _SPANS}
    span = next((span for span, count in counts.items() if count >= 4), None)
    if span is None:
        return None
    text = _LONGEST_BASELINE if length >= year else f"{_two_figures(counts[span])}{span}"
    expected = _BASELINE_SHARE * min(1, year / length)
    held = _within(study, text)[study.sample.kept].mean()
    return text if (1 - _SLACK) * expected <= held <= (1 + _SLACK) * _BASELINE_SHARE else None


def _within(study: Study, duration: str) -> Bools:
    sample = study.sample
    return np.asarray(
        sample.time - sample.histories.first[sample.unit] < study.source.clock.duration(duration, "")
    )


def _two_figures(number: float) -> int:
    """Rounded down."""
    scale = 10 ** max(int(math.log10(number)) - 1, 0)
    return int(number // scale * scale)


def choose_filter(study: Study, inputs: Sequence[Term], meanings: Mapping[str, Meaning]) -> Filter | None:
    """By the condition that best stands for the work done, or else by a switch or a status.

    Never by a watched signal: a unit that trips to zero would be filtered away.
    """
    conditions = [term[0].column for term in inputs if replace(term[0], curve=False).plain]
    duties = [name for meaning in _DUTIES for name in conditions if meanings[name] is meaning]
    if duties and (found := _at_work(study, duties[0])):
        return found
    switches = (_switched_on(study, name) for name in study.sample.numbers if says_running(name))
    if found := next(filter(None, switches), None):
        return found
    statuses = [name for name in study.sample.labels if meanings.get(name) in (Meaning.CODE, Meaning.MODE)]
    return next(filter(None, (_not_stopped(study, name) for name in statuses if not duties)), None)


def unlimited(study: Study, limit: str, power: str) -> Filter | None:
    """Keep the rows in which a limit is out of force: at its unit's rating, or at zero for none.

    A curtailed machine gives the lesser of its limit and what the weather allows, which no sum of terms can
    follow. A setpoint that governs the power at all times is an ordinary condition, and gives None.
    """
    values, delivered, unit = study.sample.numbers[limit], study.sample.numbers[power], study.sample.unit
    rows = study.usable & study.present(limit) & study.present(power)
    judged = np.bincount(unit[study.usable & study.present(power)], minlength=unit.max() + 1)
    if not rows.any() or (np.bincount(unit[rows], minlength=len(judged)) < _LEAST_LOGGED * judged).any():
        return None
    if np.median(values[rows]) == 0:
        kept, test = values <= 0, "<= 0"
    else:
        ratings = np.zeros(unit.max() + 1)
        np.maximum.at(ratings, unit[rows], values[rows])
        bar = float(f"{_NEAR_TOP * ratings[ratings > 0].min(initial=np.inf):.3g}")
        kept, test = values >= bar, f">= {bar:g}"
    free = rows & kept
    if free.sum() < _LEAST_UNLIMITED * rows.sum():
        return None
    level = (np.bincount(unit[free], delivered[free]) / np.bincount(unit[free]).clip(1))[unit[free]]
    is_ungoverned = np.std(delivered[free] - level) > _UNGOVERNED * abs(level.mean())
    if not is_ungoverned or np.quantile(delivered[free], 0.99) < np.quantile(delivered[rows], 0.9):
        return None
    reason = f"{power} is not judged while {limit} holds it down"
    return Filter(f"{_quoted(limit)} {test}", reason, kept, float(kept[study.usable].mean()))


def both(first: Filter | None, second: Filter | None) -> Filter | None:
    if first is None or second is None:
        return first or second
    where, reason = f"{first.where} and {second.where}", f"{first.reason}; {second.reason}"
    return Filter(where, reason, first.kept & second.kept, first.share * second.share)


def _at_work(study: Study, name: str) -> Filter | None:
    values = study.readings(name)
    if not len(values) or (high := np.quantile(values, 0.99)) <= 0:
        return None
    power = 10.0 ** math.floor(math.log10(_AT_REST * high))
    bar = max(n * power for n in (1, 2, 5) if n * power <= _AT_REST * high * (1 + 1e-9))
    idle, backward = np.mean(values <= bar), np.mean(values < -bar)
    if backward > _LEAST_IDLE or idle < max(
        _LEAST_IDLE, _CROWDING * np.mean((values > bar) & (values <= 2 * bar))
    ):
        return None
    reason = f"{idle:.0%} of the rows are idle, with {name} at about zero"
    return Filter(f"{_quoted(name)} > {bar:g}", reason, study.sample.numbers[name] > bar, float(1 - idle))


def _switched_on(study: Study, name: str) -> Filter | None:
    values = study.sample.numbers[name]
    share = float(np.mean(values[study.usable] == 0))
    if not (_LEAST_IDLE <= share < 1 and np.isin(values[study.usable], (0, 1)).all()):
        return None
    return Filter(
        f"{_quoted(name)} > 0", f"{share:.0%} of the rows are idle, by their {name}", values > 0, 1 - share
    )


def _not_stopped(study: Study, name: str) -> Filter | None:
    codes, labels = study.sample.labels[name]
    stopped = [code for code, label in enumerate(labels) if _STOPPED.fullmatch(label)]
    idle = np.isin(codes, stopped)
    share = float(idle[study.usable].mean())
    if not _LEAST_IDLE <= share < 1 or (codes[study.usable] < 0).any():
        return None
    listed = ", ".join(f"'{labels[code]}'" for code in stopped)
    reason = f"{share:.0%} of the rows are idle, by their {name}"
    return Filter(f"{_quoted(name)} not in ({listed})", reason, ~idle, 1 - share)


def _quoted(name: str) -> str:
    return name if re.fullmatch(r"(?!(?i:and|or|not|in|true|false)$)[A-Za-z_]\w*", name) else f"`{name}`"
