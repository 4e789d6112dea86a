"""What a column's values say against giving it any part."""

from collections.abc import Sequence

import numpy as np

from fleetwatch.core.arrays import Floats
from fleetwatch.models.signatures import looks_like_angle, looks_like_counter
from fleetwatch.stages.choose.sample import MOST_LABELS
from fleetwatch.stages.choose.study import LEAST_ROWS, Study

OFTEN_MISSING = "often missing"
CONSTANT = "constant within each unit"
COUNTER = "only counts up"
ANGLE = "an angle that goes round"
CONTROL = "rests at one value and often leaps from it, as a control does"
_LEAST_PRESENT = 0.8  # of an input, since a row that lacks one is not scored
_LEAST_WATCHED = 0.5
_MOST_CATEGORIES = 12
_LEAST_PAIRS = 30  # of readings, to compare two columns or two units
_ALIKE = 0.99  # the share of those pairs that are equal, when units share a column
# The share of one column's variance that another leaves unexplained.
_EXACTLY, NEARLY = 1e-9, 0.02
CLOSELY = 3e-5  # three windings in whole degrees may differ by rounding alone, yet each can fail
_FAR, _OFTEN = 8, 0.02  # in quartile ranges from the median; and the share of rows that lie so far
_LEAST_RETURNS = 3  # to rest, in a typical unit's baseline
_COMPARED_ROWS = 5_000


def flaw(study: Study, name: str, *, to_watch: bool = False) -> str | None:
    """Why a column of numbers or text cannot be an input, or else be watched."""
    rows = study.usable & study.present(name)
    if name in study.sample.numbers:
        values = study.sample.numbers[name][rows]
    else:
        codes, labels = study.sample.labels[name]
        values = codes[rows].astype(np.float64)
        if len(labels) == MOST_LABELS or len(np.unique(values)) > _MOST_CATEGORIES:
            return f"more than {_MOST_CATEGORIES} categories"
    if study.coverage(name, where_installed=to_watch) < (_LEAST_WATCHED if to_watch else _LEAST_PRESENT):
        return OFTEN_MISSING
    if not np.diff(values)[np.diff(study.sample.unit[rows]) == 0].any():
        return CONSTANT
    return None


def signature(study: Study, name: str) -> str | None:
    """Whether it is a counter, which would explain wear away, or an angle, which leaps at its seam."""
    values, run = study.sample.numbers[name], study.pacing.window
    if looks_like_counter(values, run):
        return COUNTER
    return ANGLE if looks_like_angle(values, run) else None


def is_code(study: Study, name: str) -> bool:
    """Whether it holds a few whole numbers."""
    values = np.unique(study.readings(name))
    return len(values) <= _MOST_CATEGORIES and bool((values == values.round()).all())


def is_control(study: Study, name: str) -> bool:
    """Whether it rests at one value, and often leaves it by all sorts of amounts, as a valve or a blade does.

    A regulated signal that trips leaves its value too, but always for the same one. A fault does not come
    back, and is not in most units.
    """
    units = _by_unit(study, name)
    if sum(map(len, units)) < LEAST_ROWS:
        return False
    leaps, returns, fars = [], [], []
    for values in units:
        departures, far = values - np.median(values), _FAR * _quartile_range(values)
        is_away = np.abs(departures) > far
        leaps.append(departures[is_away])
        returns.append(np.count_nonzero(is_away[:-1] & ~is_away[1:]))
        fars.append(far)
    away = np.concatenate(leaps)
    if len(away) < _OFTEN * sum(map(len, units)) or np.median(returns) < _LEAST_RETURNS:
        return False
    return len(np.unique(away)) > _MOST_CATEGORIES and _quartile_range(away) > float(np.median(fars))


def _by_unit(study: Study, name: str) -> list[Floats]:
    """Each unit's usable readings, in time order."""
    rows = np.flatnonzero(study.usable & study.present(name))
    return np.split(study.sample.numbers[name][rows], np.flatnonzero(np.diff(study.sample.unit[rows])) + 1)


def _quartile_range(values: Floats) -> float:
    return float(np.ptp(np.quantile(values, [0.25, 0.75])))


def is_shared(study: Study, name: str) -> bool:
    """Whether units read the same at the same time, as they do when one instrument serves them all."""
    if study.source.clock.kind == "row":
        return False
    rows = np.flatnonzero(study.present(name))
    rows = rows[np.argsort(study.sample.time[rows], kind="stable")]
    values, together = study.sample.numbers[name][rows], np.diff(study.sample.time[rows]) == 0
    if together.sum() < _LEAST_PAIRS:
        return False
    equal = values[1:] == values[:-1]
    together &= ~(equal & (values[1:] == np.median(values)))  # machines at rest agree too
    return bool(together.sum() >= _LEAST_PAIRS and equal[together].mean() >= _ALIKE)


def copies(study: Study, columns: Sequence[str], unexplained: float | None = None) -> dict[str, str]:
    """Each column that is an earlier one in another scale, and that one.

    They may differ by rounding, or else by the share `unexplained` of their variance.
    """
    rows = np.flatnonzero(study.usable)
    rows = rows[:: len(rows) // _COMPARED_ROWS + 1]
    table = {name: study.sample.numbers[name][rows] for name in columns}
    rounding = {name: _rounding(study.readings(name)) for name in columns}

    def is_copy(name: str, other: str) -> bool:
        allowed = unexplained or min(2 * (rounding[name] + rounding[other]) + _EXACTLY, CLOSELY)
        return 1 - correlation(table[name], table[other]) ** 2 <= allowed

    originals: list[str] = []
    found = {}
    for name in columns:
        if (original := next((other for other in originals if is_copy(name, other)), None)) is None:
            originals.append(name)
        else:
            found[name] = original
    return found


def _rounding(values: Floats) -> float:
    """The share of their variance that comes of their last digit. The steps of a setting are not rounding."""
    steps = np.diff(np.unique(values))
    return float(steps.min() ** 2 / 12 / values.var()) if len(steps) > _MOST_CATEGORIES else 0.0


def correlation(a: Floats, b: Floats) -> float:
    """Its size, on the rows that have both."""
    both = ~np.isnan(a + b)
    if both.sum() < _LEAST_PAIRS:
        return 0.0
    a, b = a[both] - a[both].mean(), b[both] - b[both].mean()
    return float(abs(a @ b) / (np.sqrt((a @ a) * (b @ b)) or np.inf))
