"""Whether the units had better share one set of slopes.

The default method pulls each unit's slopes toward the fleet's as far as their errors allow, and takes those
errors from the number of rows. A baseline in which the conditions changed only a few times, such as the first
half of a flight, knows far less than its rows suggest. Slopes of its own then fail on later rows.
"""

from collections.abc import Sequence

import numpy as np

from fleetwatch.core.terms import Factor
from fleetwatch.stages.choose.study import LEAST_ROWS, Study
from fleetwatch.stages.choose.terms.design import Design, Term, with_values
from fleetwatch.stages.choose.terms.validation import FOLDS, Holdout, TimeFolds, cross, residuals

_MOST_UNITS, _MOST_OUTPUTS = 24, 32
_PARTS = 3  # of a baseline, left out in turn; a tenth would be too like the rows on either side of it
_LASTING = 0.5  # the autocorrelation from which a row is worth under a third of an independent one
_CLEAR_GAIN = 0.2


def sharing_gain(study: Study, terms: Sequence[Term], outputs: Sequence[Factor]) -> float | None:
    """The share that common slopes take off the median output's squared error on unseen rows, if clear."""
    study, outputs = with_values(study, terms, outputs)
    judges = [(factor,) for factor in outputs if factor.plain]
    rows = _in_whole_units(study).fitted_rows()
    if not (terms and judges and len(np.unique(study.sample.unit[rows])) > 1):
        return None
    design = Design(study, rows)
    x, y = design.columns(terms), design.columns(judges[:: len(judges) // _MOST_OUTPUTS + 1])
    known = ~np.isnan(x.sum(axis=1))
    rows, x, y = rows[known], x[known], y[known]
    tenths = study.blocks(rows)
    shared = TimeFolds(tenths.level, tenths.mode, tenths.fold * _PARTS // FOLDS)
    own = TimeFolds(shared.level, cross(study.sample.unit[rows], shared.mode), shared.fold)
    alike = study.pacing.autocorrelation(residuals(x, y, own), rows)
    if alike is None or np.median(alike) < _LASTING:
        return None
    every = range(x.shape[1])
    gain = float(1 - np.median(Holdout(x, y, shared).errors(every) / Holdout(x, y, own).errors(every)))
    return gain if gain >= _CLEAR_GAIN else None


def _in_whole_units(study: Study) -> Study:
    """Some of those that the sample holds without a cut. A part would understate what a baseline knows."""
    unit = study.sample.unit
    whole = (np.bincount(unit, study.sample.cut) == 0) & (np.bincount(unit, study.usable) >= LEAST_ROWS)
    return study.within(np.isin(unit, np.flatnonzero(whole)[:_MOST_UNITS]))
