"""Add terms one offer at a time, for as long as they help on unseen rows. Quick enough for every run."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TypeAlias

import numpy as np

from fleetwatch.core.arrays import Floats
from fleetwatch.core.terms import Factor, spell
from fleetwatch.stages.choose.study import LEAST_ROWS, Study
from fleetwatch.stages.choose.terms.design import Design, Term, with_values
from fleetwatch.stages.choose.terms.validation import Holdout, working_rows

Offer: TypeAlias = tuple[Term, ...]  # taken or left together

_WORKING_ROWS = 10_000
_MOST_JUDGES = 32  # outputs; more would cost much and change little
_MOST_SHAPED = 8  # conditions whose curves, products and lags are tried
_MOST_ADDED = 8
_ROWS_PER_TERM = 50
_MOST_CURVES, _ROWS_PER_CURVE, _CURVE_GAIN = 2, 1000, 0.25  # a curve costs about ten terms
_ONE_GAIN = 0.1  # an offer is the best of many tries, so chance alone gains a few percent
_MEAN_SHARE = 0.3  # of the gain asked for one output, which is enough if the average output has it


@dataclass(frozen=True)
class Gain:
    """What an offer does for the output that it helps most."""

    offer: Offer
    output: str
    share: float

    def __str__(self) -> str:
        return f"takes {min(self.share, 0.99):.0%} off the squared error of {self.output} on unseen rows"


class Trial:
    """Regressions of `outputs` on any of `terms`. `rows` is 0 when there are too few to judge any."""

    def __init__(self, study: Study, terms: Sequence[Term], outputs: Sequence[Factor], seed: int) -> None:
        study, outputs = with_values(study, terms, outputs)
        judges = [factor for factor in outputs if not factor.angle]
        self._outputs = judges[:: len(judges) // _MOST_JUDGES + 1]
        rows, self.rows = study.fitted_rows(), 0
        if not (len(rows) and judges and terms):
            return
        blocks = study.blocks(rows)
        few = working_rows(blocks, _WORKING_ROWS, np.random.default_rng(seed))
        design = Design(study, rows[few])
        parts = {term: design.columns([term]) for term in dict.fromkeys(terms)}
        starts = np.cumsum([0, *(part.shape[1] for part in parts.values())])
        self._places = {term: range(starts[i], starts[i + 1]) for i, term in enumerate(parts)}
        x, y = np.hstack(list(parts.values())), design.columns([(factor,) for factor in self._outputs])
        known = ~np.isnan(x.sum(axis=1) + y.sum(axis=1))
        if known.sum() >= LEAST_ROWS and np.bincount(blocks.level[few][known]).max() > 1:
            self._holdout, self.rows = Holdout(x[known], y[known], blocks[few][known]), len(rows)

    def grow(
        self, terms: Sequence[Term], offers: Sequence[Offer], most: int, gain: float = _ONE_GAIN
    ) -> list[Gain]:
        """The offers worth adding to `terms`, at most `most`, each judged with those before it.

        One is worth it if it takes the share `gain` off some output's squared error, or less off them all.
        """
        taken: list[Offer] = []
        while self.rows and len(taken) < min(most, self.rows // _ROWS_PER_TERM):
            if (
                best := self._best(_joined(terms, taken), [o for o in offers if o not in taken], gain)
            ) is None:
                break
            taken.append(best)
        # A first choice may have been a compromise, which later ones have made idle.
        for offer in list(taken):
            others = [other for other in taken if other != offer]
            if self._best(_joined(terms, others), [offer], gain) is None:
                taken = others
        return [self.gain(_joined(terms, taken[:place]), offer) for place, offer in enumerate(taken)]

    def _best(self, terms: Sequence[Term], offers: Sequence[Offer], gain: float) -> Offer | None:
        before, scores = self._errors(terms), {}
        for offer in offers:
            ratios = self._errors([*terms, *offer]) / before
            mean = float(np.log(ratios).mean())
            if mean < np.log1p(-gain * _MEAN_SHARE) or (mean < 0 and ratios.min() < 1 - gain):
                scores[offer] = round(mean, 4)  # of offers that do the same, the earlier is the simpler
        return min(scores, key=scores.__getitem__, default=None)

    def gain(self, terms: Sequence[Term], offer: Offer) -> Gain:
        """What `offer` adds to `terms`."""
        ratios = self._errors([*terms, *offer]) / self._errors(terms)
        return Gain(offer, spell([self._outputs[int(ratios.argmin())]]), float(1 - ratios.min()))

    def _errors(self, terms: Sequence[Term]) -> Floats:
        return self._holdout.errors([place for term in dict.fromkeys(terms) for place in self._places[term]])


def find_curves(
    study: Study, terms: Sequence[Term], columns: Sequence[str], outputs: Sequence[Factor], seed: int
) -> list[Gain]:
    """Those of the `columns` whose effect is far from any parabola."""
    columns = columns[:_MOST_SHAPED]
    base = [*terms, *(term for name in columns for term in in_outline(study, name))]
    base += combinations(map(Factor, columns), 2)
    offers: list[Offer] = [((Factor(name, curve=True),),) for name in columns]
    trial = Trial(study, _joined(base, offers), outputs, seed)
    return trial.grow(base, offers, min(_MOST_CURVES, trial.rows // _ROWS_PER_CURVE), _CURVE_GAIN)


def find_terms(
    study: Study, terms: Sequence[Term], straight: Collection[str], outputs: Sequence[Factor], seed: int
) -> list[Gain]:
    """The squares, products and lags worth adding to `terms`. Columns that stay `straight` get no square."""
    alone = [term[0] for term in terms if len(term) == 1 and replace(term[0], curve=False).plain]
    leading = list(dict.fromkeys(Factor(factor.column) for factor in alone))[:_MOST_SHAPED]
    offered: list[Term] = [(f, f) for f in alone if f.plain and f.column not in straight]
    offered += combinations(leading, 2)
    offered += [(Factor(factor.column, lag),) for factor in leading for lag in study.pacing.lags]
    offers: list[Offer] = [(term,) for term in offered if term not in terms and term[::-1] not in terms]
    return Trial(study, _joined(terms, offers), outputs, seed).grow(terms, offers, _MOST_ADDED)


def in_outline(study: Study, name: str) -> Offer:
    """A column with its square and a few lags: enough to show whether it matters."""
    factor = Factor(name)
    return ((factor,), (factor, factor), *((Factor(name, lag),) for lag in list(study.pacing.lags)[2::3]))


def _joined(terms: Sequence[Term], offers: Sequence[Offer]) -> list[Term]:
    return [*terms, *(term for offer in offers for term in offer)]
