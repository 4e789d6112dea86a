"""Take a site's common-mode residual out of its units' outputs.

A row that has no neighbours goes by the move that its unit last saw, fading, and is judged less strictly. So
is a unit that stays where its own model expects it while the site moves far: the majority may be at fault.
"""

import math
from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Floats, Ints
from fleetwatch.core.jit import helper, lean_kernel
from fleetwatch.core.ranking import first_above
from fleetwatch.core.status import PARTIAL
from fleetwatch.monitors.neighbours.sites import SETTLING

_FADING = 256.0  # bins in which the last move that a unit saw is forgotten
_OFTEN = 0.05  # the share of a baseline without neighbours from which its limits allow for such rows
_STAYED = 0.25  # the share of a site's far move within which a unit has not taken part


class Seen(NamedTuple):
    """What U units remember, as (U, m) arrays."""

    move: Floats  # the site's, averaged over the unit's rows
    own: Floats  # the unit's residual before the move is taken out, averaged likewise
    time: Array  # of the last row that had neighbours
    alone: Floats  # the share of its recent rows that had none


class SiteRules(NamedTuple):
    """For each of S sites."""

    step: Array  # (S,) the length of a bin
    sudden_limit: Floats  # (S, m)
    lasting_limit: Floats  # (S, m)
    alone: Floats  # (S,) the share of the baseline's rows that had no neighbours
    allowance: Floats  # (2, S, m) for a row from which nothing was taken, and for an average of such rows


class Runs(NamedTuple):
    unit: Ints
    site: Ints  # −1 for none
    starts: Ints
    time: Array
    status: Array
    residual: Floats  # (m, R) from the unit's own model


@lean_kernel
def look_up(
    runs: Runs, step: Array, sites: Ints, edges: Ints, bins: Array, move: Floats, found: Floats
) -> None:
    """Fill `found` (m, R) from the `bins` and `move` (m, B) of some `sites`, which lie between `edges`."""
    for run in range(len(runs.unit)):
        site, low, high = runs.site[run], runs.starts[run], runs.starts[run + 1]
        place = first_above(sites, 0, len(sites), site) - 1
        if place < 0 or sites[place] != site:
            continue
        first, end, length = edges[place], edges[place + 1], step[site]
        at = max(first_above(bins, first, end, runs.time[low]) - 1, first)
        row = first_above(runs.time, low, high, bins[first] - length)
        while row < high:
            while at + 1 < end and bins[at + 1] <= runs.time[row]:
                at += 1
            count = 0  # of the rows from here that are each alone in the next bin, as most are
            while (
                row + count < high
                and at + count < end
                and _is_in(runs.time[row + count], bins, at + count, end, length)
            ):
                count += 1
            for j in range(len(found)):
                for i in range(np.uint64(count)):
                    found[j, np.uint64(row) + i] = move[j, np.uint64(at) + i]
            if not count and at + 1 == end and runs.time[row] > bins[at]:
                break
            row, at = row + max(count, 1), at + max(count - 1, 0)


@helper
def _is_in(time: float, bins: Array, at: int, end: int, length: float) -> bool:
    return bool(bins[at] <= time < bins[at] + length and (at + 1 == end or time < bins[at + 1]))


@lean_kernel
def take_out(
    runs: Runs, rules: SiteRules, seen: Seen, move: Floats, outputs: Floats, allowance: Floats
) -> bool:
    """Subtract from `outputs` (m, R) the `move` that was looked up.

    Where that cannot be done it sets `allowance`, which is as in `Series`. Returns whether there is any.
    """
    found = False
    for run in range(len(runs.unit)):
        u, site = runs.unit[run], runs.site[run]
        for j in range(len(outputs) if site >= 0 else 0):
            sudden, lasting = rules.sudden_limit[site, j], rules.lasting_limit[site, j]
            for_row, for_average = rules.allowance[0, site, j], rules.allowance[1, site, j]
            average, own, then = seen.move[u, j], seen.own[u, j], seen.time[u, j]
            share, usual = seen.alone[u, j], rules.alone[site]
            for row in range(np.uint64(runs.starts[run]), np.uint64(runs.starts[run + 1])):
                residual, common = runs.residual[j, row], move[j, row]
                if runs.status[row] > PARTIAL or residual != residual:
                    continue
                own = own * (1.0 - 1.0 / SETTLING) + residual / SETTLING
                lacking = common != common
                share = share * (1.0 - 1.0 / _FADING) + lacking / _FADING
                if not lacking:
                    average, then = average * (1.0 - 1.0 / SETTLING) + common / SETTLING, runs.time[row]
                else:
                    unusual = max(1.0 - usual / _OFTEN, (share - usual) / (1.0 - usual), 0.0)
                    allowance[0, j, row], allowance[1, j, row], found = for_row, for_average * unusual, True
                    common = average * math.exp(-abs(runs.time[row] - then) / (_FADING * rules.step[site]))
                stayed_now = abs(common) > sudden and abs(residual) < _STAYED * abs(common)
                if stayed_now or (abs(average) > lasting and abs(own) < _STAYED * abs(average)):
                    allowance[0, j, row], allowance[1, j, row], found = for_row, for_average, True
                else:
                    outputs[j, row] -= common
            seen.move[u, j], seen.own[u, j], seen.time[u, j], seen.alone[u, j] = average, own, then, share
    return found
