"""Make terms on some rows of a sample, as a run would."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.core.terms import Factor
from fleetwatch.stages.choose.study import Study
from fleetwatch.stages.choose.terms.validation import indicators
from fleetwatch.stages.rows.terms.curves import curve_terms, place_knots

Term: TypeAlias = tuple[Factor, ...]


def with_values(study: Study, terms: Sequence[Term], outputs: Sequence[Factor]) -> tuple[Study, list[Factor]]:
    """On the rows that have every term and output. Outputs that would cost too many rows are left out."""
    study = study.having({factor.column for term in terms for factor in term})
    study, patchy = study.complete(factor.column for factor in outputs)
    return study, [factor for factor in outputs if factor.column not in patchy]


@dataclass(frozen=True)
class Design:
    study: Study
    rows: Ints

    def columns(self, terms: Sequence[Term]) -> Floats:
        """(rows, columns): one for each term, but for those with a factor that has several."""
        return np.hstack([np.empty((len(self.rows), 0)), *map(self._product, terms)])

    def _product(self, term: Term) -> Floats:
        product = np.ones((len(self.rows), 1))
        for factor in term:
            product = (product[:, :, None] * self._factor(factor)[:, None]).reshape(len(product), -1)
        return product

    def _factor(self, factor: Factor) -> Floats:
        """(rows, columns), with NaN where a rate is unknown."""
        sample, pacing = self.study.sample, self.study.pacing
        if factor.category and factor.column in sample.labels:
            return indicators(sample.labels[factor.column][0][self.rows])
        values = sample.numbers[factor.column]
        if factor.rate:
            values = pacing.rate(values)
        if factor.lag:
            values = pacing.smoothed(values, factor.lag)
        values = values[self.rows]
        if factor.category:
            return indicators(values)
        if factor.angle:
            return np.column_stack([np.sin(np.radians(values)), np.cos(np.radians(values))])
        if factor.curve:
            knots = place_knots(values, float(np.nanmin(values)), float(np.nanmax(values)), len(values))
            return curve_terms(values, knots).T
        return values[:, None]
