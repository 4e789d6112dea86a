"""Where a unit's rows are cut into cells.

A cell's length is a power of two, and it starts at a multiple of its length. There are a few hundred equal
cells, and ever shorter ones towards the newest row and towards each row at which an incident opened or
changed its priority. So an incident can be drawn at a resolution that suits its length, however old it is.

The cut depends only on the number of rows and on where incidents opened, and more rows only ever join cells.
So any split into batches or updates gives the same trace.
"""

import numpy as np

from fleetwatch.core.arrays import Arrays, Ints
from fleetwatch.core.jit import lean_kernel
from fleetwatch.reporting.traces.cells import PLAIN

_FEWEST, _MOST = 128, 512  # equal cells in a short and in a long unit, before their length doubles
_RECENT = 8  # a cell is at most 1/8 as long as its distance from the newest row
_NEAR = 4  # and at most 1/4 as long as its distance from an incident's opening
MOST_OPENINGS = 100  # the newest of a unit, around which cells stay short
MOST_CELLS = _MOST + 28 * (_RECENT + 1)  # up to 10¹² rows without an incident

# Columns of a plan, which has a row for each new cell. The cell joins the old cells from OLD up to OLD_END,
# and then FRESH rows of the batch from ROW on. SAMPLE is the place of its sampled row among its ROWS.
RUN, ROWS, OLD, OLD_END, ROW, FRESH, SAMPLE, OPENED = range(8)


def plan_cells(counts: Ints, old: Arrays, starts: Ints, opened: Ints) -> Ints:
    """Each run of the batch follows `counts` of the `old` cells. Incidents `opened` at these rows of it."""
    openings, bounds = _openings(counts, old, starts, opened)
    plan = np.empty((len(old["rows"]) + starts[-1] // PLAIN + len(counts), OPENED + 1), np.int64)
    return plan[: _plan(counts, old["rows"], starts, openings, bounds, plan)]


def _openings(counts: Ints, old: Arrays, starts: Ints, opened: Ints) -> tuple[Ints, Ints]:
    """The first row of each cell with an opening, counted from its unit's first, and each run's share."""
    rows_before = np.append(0, np.cumsum(old["rows"]))
    first_cell = np.append(0, np.cumsum(counts))
    cell = np.flatnonzero(old["opened"])
    old_run = np.searchsorted(first_cell, cell, "right") - 1
    new_run = np.searchsorted(starts, opened, "right") - 1
    old_place = rows_before[cell] - rows_before[first_cell[old_run]]
    new_place = np.diff(rows_before[first_cell])[new_run] + opened - starts[new_run]
    both = [np.append(old_run, new_run), np.append(old_place, new_place // PLAIN * PLAIN)]
    run, place = np.unique(both, axis=1)
    kept = np.searchsorted(run, run, "right") - np.arange(len(run)) <= MOST_OPENINGS
    return place[kept], np.searchsorted(run[kept], np.arange(len(counts) + 1))


@lean_kernel
def _plan(counts: Ints, old_rows: Ints, starts: Ints, openings: Ints, bounds: Ints, plan: Ints) -> int:
    cell = old = 0
    for run in range(len(counts)):
        old_end, row, total = old + counts[run], starts[run], starts[run + 1] - starts[run]
        for i in range(old, old_end):
            total += old_rows[i]
        longest = PLAIN
        while total > longest * _FEWEST and (total > 16 * longest * longest or total > longest * _MOST):
            longest *= 2
        place, ahead = 0, bounds[run]
        while place < total:
            while ahead < bounds[run + 1] and openings[ahead] < place:
                ahead += 1
            after = openings[ahead] - place if ahead < bounds[run + 1] else total
            before = place - openings[ahead - 1] if ahead > bounds[run] else total
            size = longest
            while size > PLAIN and (
                place & (size - 1)
                or total - place < _RECENT * size
                or before < _NEAR * size
                or after < (_NEAR + 1) * size
            ):
                size >>= 1
            rows = fresh = size if size < total - place else total - place
            plan[cell, OLD] = old
            while old < old_end and fresh:
                fresh, old = fresh - old_rows[old], old + 1

            # A hash of each half's place picks one, so that a joined cell's sample is one of its halves'.
            # The first row of every cell would fall on the same few hours of the day.
            sample, half = place, size >> 1
            while half:
                mixed = (sample + half) % 1_000_003 * 2_654_435_761 % 4_294_967_291
                sample += half * ((mixed >> 13 ^ mixed >> 21) & 1)
                half >>= 1

            plan[cell, RUN], plan[cell, ROWS], plan[cell, OLD_END] = run, rows, old
            plan[cell, ROW], plan[cell, FRESH] = row, fresh
            plan[cell, SAMPLE], plan[cell, OPENED] = sample - place, after == 0
            cell, place, row = cell + 1, place + rows, row + fresh
    return cell
