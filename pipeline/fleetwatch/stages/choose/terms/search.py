"""The thorough search of `select`: categories, lags, and then terms by vote, on the rows of a study."""

from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from fleetwatch.core.arrays import Floats, Ints
from fleetwatch.core.terms import Factor, spell
from fleetwatch.stages.choose.columns.candidates import Candidates
from fleetwatch.stages.choose.study import Study
from fleetwatch.stages.choose.terms import selection
from fleetwatch.stages.choose.terms.design import Design
from fleetwatch.stages.choose.terms.validation import TimeFolds, cross, held_out_errors, working_rows

_WORKING_ROWS = 20_000


class Voted(TypedDict):
    term: str
    votes: float | None  # None for a category, which is not put to the vote


class OutputFit(TypedDict):
    """Of one output, on held-out time."""

    rmse: float
    mae: float
    r2: float
    autocorrelation: float | None


@dataclass(frozen=True)
class FoundTerms:
    terms: list[Voted]
    left_out: list[str]  # useful, but beyond the number allowed
    groups: list[list[str]]  # of highly correlated candidates
    design: Floats  # (rows, columns)


def search_terms(
    study: Study, offered: Candidates, rows: Ints, y: Floats, most: int, seed: int
) -> FoundTerms:
    """At most `most` terms that predict `y`, which holds the outputs of `rows`."""
    rng, blocks = np.random.default_rng(seed), study.blocks(rows)
    few = working_rows(blocks, _WORKING_ROWS, rng)
    search = _TermSearch(study, offered, rows[few], y[few], blocks[few])
    search.add_categories(most - 1)
    if lagged := search.add_lags():
        search.add_categories(most - 1)  # a strong lag hides a weaker category
    factors, categories = search.factors, search.categories
    found = selection.select_terms(search.x, search.y, search.blocks, most - len(categories), rng, lagged)

    def text(term: selection.Term) -> str:
        return spell([factors[a] for a in term])

    design, used = Design(study, rows), sorted({a for term in found.terms for a in term})
    x = design.columns([(factors[a],) for a in used])
    products = selection.expand(x, [tuple(map(used.index, term)) for term in found.terms])
    return FoundTerms(
        terms=[Voted(term=text(term), votes=found.votes[term]) for term in found.terms]
        + [Voted(term=spell([factor]), votes=None) for factor in categories],
        left_out=[text(term) for term in found.left_out],
        groups=[[text((a,)) for a in group] for group in found.groups if len(group) > 1],
        design=np.hstack([products, design.columns([(factor,) for factor in categories])]),
    )


class _TermSearch:
    """The factors so far, with a column of `x` for each."""

    def __init__(self, study: Study, offered: Candidates, rows: Ints, y: Floats, blocks: TimeFolds) -> None:
        self._study, self._offered, self._rows = study, offered, rows
        self.factors, self.categories = [*map(Factor, offered.numbers)], list[Factor]()
        self.x, self.y, self.blocks = study.table(offered.numbers, rows), y, blocks

    def add_categories(self, most: int) -> None:
        """A category that is taken counts from then on as a level of its own."""
        offers = [Factor(name, category=True) for name in self._offered.categories]
        offers = [factor for factor in offers if factor not in self.categories]
        if not offers:
            return
        codes = [self._study.sample.labels[factor.column][0][self._rows] for factor in offers]
        for k in selection.select_categories(self.x, self.y, self.blocks, codes)[
            : most - len(self.categories)
        ]:
            self.categories.append(offers[k])
            self.blocks = replace(self.blocks, level=cross(self.blocks.level, codes[k]))

    def add_lags(self) -> int:
        """Returns how many."""
        design, lags = Design(self._study, self._rows), list(self._study.pacing.lags)
        if not lags:
            return 0

        def copies(a: int) -> Floats:
            return design.columns([(Factor(self._offered.numbers[a], lag),) for lag in lags])

        pairs = selection.select_lags(self.x, self.y, self.blocks, copies)
        lagged = [Factor(self._offered.numbers[a], lags[lag]) for a, lag in pairs]
        self.factors += lagged
        self.x = np.hstack([self.x, design.columns([(factor,) for factor in lagged])])
        return len(lagged)


def held_out_fits(design: Floats, y: Floats, blocks: TimeFolds, lag_one: Floats | None) -> list[OutputFit]:
    errors = held_out_errors(design, y, blocks)
    squares = np.nanmean(errors**2, axis=0)
    without = np.nanmean(held_out_errors(design[:, :0], y, blocks) ** 2, axis=0)
    return [
        OutputFit(
            rmse=float(np.sqrt(squares[j])),
            mae=float(np.nanmean(np.abs(errors[:, j]))),
            r2=float(1 - squares[j] / without[j]) if without[j] else 0.0,
            autocorrelation=None if lag_one is None else float(lag_one[j]),
        )
        for j in range(y.shape[1])
    ]
