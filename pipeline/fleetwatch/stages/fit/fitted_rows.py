"""Prepare a block's rows for a fit, which has no use for those after a unit's baseline."""

from collections.abc import Iterator

from fleetwatch.core.arrays import Ints
from fleetwatch.engine.rows import Block, Roll, name_keys
from fleetwatch.monitors.series import FIRST, FIT, Series
from fleetwatch.stages.job import Job
from fleetwatch.stages.rows.prepare import Preparer


def prepare_for_fit(block: Block, job: Job, preparer: Preparer, roll: Roll) -> Iterator[tuple[Series, Ints]]:
    """Each series with the keys of its runs' units. It has all the fitted rows, and some others.

    Nothing is skipped before a row is fitted, so that the notes can say why none was.
    """
    refits = not job.recipe.method.fixed_level  # to the baselines after resets
    any_fitted, finished = False, -1
    for rows in job.read(block):
        unit = roll.number(rows)
        if unit[0] == finished:
            preparer.skip(rows.between(0, rows.starts[1]), unit[:1])
            if len(unit) == 1:
                continue
            rows, unit = rows.between(rows.starts[1], len(rows)), unit[1:]
        if (series := preparer.step(rows, unit)) is None:
            continue
        any_fitted = any_fitted or bool((series.marks & FIT).any())
        if any_fitted and not refits and not series.marks[-1] & FIRST:
            finished = series.unit[-1]
        yield series, name_keys(rows.names)[series.unit - unit[0]]
