"""Write the residuals of a block's panel members, from which their sites' common-mode residuals are found.

Members keep the regression of the first fit for this, so that a common-mode residual means the same in
every later delivery, whatever the model learns.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Array, Arrays, Ints
from fleetwatch.core.columns import column, positions
from fleetwatch.core.state import section
from fleetwatch.core.status import PARTIAL
from fleetwatch.engine.in_place import InPlace
from fleetwatch.engine.packing import copy_to_rows
from fleetwatch.engine.rows import Block, Rows
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.batched import diagonal, known_median
from fleetwatch.models.chunks import spans
from fleetwatch.monitors.neighbours.dropouts import have_dropped
from fleetwatch.monitors.neighbours.sites import Sites
from fleetwatch.monitors.projection import Projection, by_mode
from fleetwatch.monitors.series import EXCLUDED, RESET, Series
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.fit.summarise import FittedBlock
from fleetwatch.stages.job import Job
from fleetwatch.stages.neighbours.panel import Habits, Panel
from fleetwatch.stages.neighbours.sheets import MemberRows, ResidualSheet
from fleetwatch.stages.rows.prepare import Preparer
from fleetwatch.stages.score.delivery import Range
from fleetwatch.store.folder import Part
from fleetwatch.store.parts import align, read_arrays, write_arrays

_FIRST_ROWS = 25  # whose times give a member's usual step


@dataclass
class Written:
    sheets: list[ResidualSheet] = field(default_factory=list)
    panel: list[Part] = field(default_factory=list)  # the members' seats and regressions, to be stored
    habits: Habits | None = None


class _Members(NamedTuple):
    names: pa.Array
    arrays: Arrays  # "seat", "noise", and the fields of `Projection`; the level is NaN where unknown


def write_first_residuals(item: FittedBlock, job: Job, model: FleetModel, panel: Panel) -> Written:
    names, arrays = read_arrays(job.folder, item.baselines)
    seat = panel.seats_of(arrays["key"])
    chosen = np.flatnonzero(seat >= 0)
    if not len(chosen):
        return Written()
    baselines = Baselines.restore(arrays).take(chosen)
    fits = model.fits(job.recipe.method, baselines)
    level = np.where(baselines.count[:, :, None] > 0, by_mode(fits, "level"), np.nan)
    arrays = vars(Projection.of(fits, errors=False)) | {"level": level, "seat": seat[chosen]}
    members = _Members(names.take(column(chosen)), arrays)

    main_mode = np.arange(len(chosen)), baselines.count.argmax(axis=1)
    noise = np.sqrt(diagonal(by_mode(fits, "covariance")[main_mode]))
    arrays["noise"] = noise
    first_times = np.full((len(chosen), _FIRST_ROWS), np.nan)
    batches = _prepared(item.block, job, members, Preparer(job.recipe, len(chosen)))
    sheets = _write_sheets(_noting_times(batches, first_times), members, job)
    steps = known_median(np.diff(first_times).T, np.nan)
    habits = Habits(seat[chosen], steps, noise)
    return Written(sheets, [write_arrays(job.folder, "panel", *members)], habits)


def write_later_residuals(task: Range, job: Job, sites: Sites, carry_on: bool) -> Written:
    """Without `carry_on` the rows start afresh, in another result, which needs its own copy of the panel."""
    names, arrays = task.read("panel")
    arrays.setdefault("noise", sites.noise[sites.site_of(arrays["seat"])])  # which format 2 lacks
    used = sites.in_use[sites.site_of(arrays["seat"])]
    members = _Members(names.filter(column(used)), {name: values[used] for name, values in arrays.items()})
    written = Written(panel=[] if carry_on else [write_arrays(job.folder, "panel", *members)])
    if used.any():
        state = section(align(task.read("memory"), members.names)[0], "rows") if carry_on else None
        preparer = Preparer(job.recipe, len(members.names), state, lambda *old_rows: None)
        written.sheets = _write_sheets(_prepared(task.block, job, members, preparer), members, job)
    return written


def _prepared(block: Block, job: Job, members: _Members, preparer: Preparer) -> Iterator[Series]:
    """The members' rows. Reading stops once they have all gone by."""
    met = np.zeros(len(members.names), bool)
    if isinstance(block, InPlace):
        block = block.around(set(members.names.to_pylist()))
    for rows in job.read(block):
        unit = positions(rows.names, members.names)
        runs = np.flatnonzero(unit >= 0)
        met[unit[runs]] = True
        if len(runs) and (series := preparer.step(_only(rows, runs), unit[runs])) is not None:
            yield series
        if met.all() and unit[-1] < 0:
            return


def _only(rows: Rows, runs: Ints) -> Rows:
    if len(runs) == len(rows.names):
        return rows
    lengths = np.diff(rows.starts)[runs]
    index, starts = spans(rows.starts[runs], lengths), np.append(0, np.cumsum(lengths))
    return Rows(rows.names.take(column(runs)), starts, rows.time[index], [c[index] for c in rows.columns])


def _noting_times(batches: Iterable[Series], first_times: Array) -> Iterator[Series]:
    """Fill each member's row of `first_times`, counted from its first so that floats hold them exactly."""
    noted, origin = np.zeros(len(first_times), np.int64), None
    for series in batches:
        origin = np.zeros(len(noted), series.time.dtype) if origin is None else origin
        unit, firsts = series.unit, series.starts[:-1]
        origin[unit] = np.where(noted[unit] > 0, origin[unit], series.time[firsts])
        count = np.minimum(np.diff(series.starts), _FIRST_ROWS - noted[unit])
        owner = np.repeat(unit, count)
        first_times[owner, spans(noted[unit], count)] = series.time[spans(firsts, count)] - origin[owner]
        noted[unit] += count
        yield series


def _write_sheets(batches: Iterable[Series], members: _Members, job: Job) -> list[ResidualSheet]:
    project = Projection(*(members.arrays[name] for name in ("centre", "level", "rows")))
    noise, sheets = np.ascontiguousarray(members.arrays["noise"]), []
    for series in batches:
        usable = (series.status <= PARTIAL) & (series.marks & EXCLUDED == 0)
        kept = np.flatnonzero(usable | (series.marks & RESET > 0))
        if not len(kept):
            continue
        kept = kept[np.argsort(series.time[kept], kind="stable")]
        residual = project(series)
        m, n = len(residual), len(series.z) - len(residual)
        rows = MemberRows.room_for(len(kept), n, m, series.time.dtype)
        rows.time[:], rows.marks[:] = series.time[kept], series.marks[kept]
        rows.seat[:] = members.arrays["seat"][series.row_units()[kept]]
        copy_to_rows(series.z[:n], kept, rows.terms)
        copy_to_rows(residual, kept, rows.values)
        rows.values[:, m] = have_dropped(series, residual, noise)[kept]
        rows.terms[~usable[kept]] = rows.values[~usable[kept]] = np.nan
        sheets.append(ResidualSheet.write(job.folder, rows))
    return sheets
