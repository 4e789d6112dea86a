"""Find the sites' common-mode residuals at the times of a command's rows."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from fleetwatch.engine.in_place import map_blocks
from fleetwatch.jobs.scoring.command import Command
from fleetwatch.monitors.neighbours.partners import Partners
from fleetwatch.monitors.neighbours.sites import Sites
from fleetwatch.stages.fit.model import FleetModel
from fleetwatch.stages.fit.summarise import FirstFit
from fleetwatch.stages.job import Job
from fleetwatch.stages.neighbours.following import Followed, SiteGroup, follow_sites
from fleetwatch.stages.neighbours.listing import list_changes
from fleetwatch.stages.neighbours.panel import FEWEST_MEMBERS, Habits, choose_panel, first_sites
from fleetwatch.stages.neighbours.removal import Neighbourhood
from fleetwatch.stages.neighbours.residuals import Written, write_first_residuals, write_later_residuals
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.delivery import Range
from fleetwatch.store.manifest import Parts
from fleetwatch.store.stored import Stored
from fleetwatch.store.summary import FleetChange


@dataclass
class Neighbours:
    """What was found. Without `around`, each unit is judged alone."""

    around: Neighbourhood | None = None
    parts: Parts = field(default_factory=dict)  # "panel" and "sites", for the next delivery
    changes: list[FleetChange] = field(default_factory=list)
    log: list[pa.Table] = field(default_factory=list)  # the sites' new rows of `incident_log`


def first_neighbours(command: Command, job: Job, first: FirstFit) -> Neighbours:
    """For a run. Cycles and row numbers are each unit's own, so they make neighbours only with `--site`."""
    recipe, settings, workers = job.recipe, job.recipe.settings, command.workers
    model, blocks = first
    shared_time = recipe.clock.kind == "timestamp" or settings.site is not None
    if not (recipe.method.uses_neighbours and shared_time) or settings.no_neighbours:
        return Neighbours()
    with command.timing("neighbours"):
        panel = choose_panel([part for block in blocks for part in block.baselines], job, workers)
        found = Neighbours()
        if len(panel.key):
            written = map_blocks(workers, write_first_residuals, blocks, job, model, panel, label="Comparing")
            habits = Habits.in_order([each.habits for each in written if each.habits])
            partners = Partners.of(model.residual_covariance(recipe.shape[1]))
            sites = first_sites(panel, habits, partners, len(recipe.sites), recipe.clock)
            followed = _follow(command, job, sites, written, None, learning=True)
            found = _gather(job, _as_learned(sites, followed), written, followed)
    if settings.site is not None:
        command.warnings += _unused_sites(recipe.sites, found)
    return found


def later_neighbours(
    command: Command, stored: Stored, job: Job, model: FleetModel, ranges: list[Range], *, carry_on: bool
) -> Neighbours:
    """For a delivery, which with `carry_on` follows the rows that `stored` has had."""
    sites, state = model.sites, stored.manifest["state"]
    if sites is None:
        return Neighbours()
    command.warnings += _new_sites(job.recipe)
    with command.timing("neighbours"):
        ranges = [each for each in ranges if each.block.files or not carry_on]
        written = command.workers.map(write_later_residuals, ranges, job, sites, carry_on, label="Comparing")
        followed = _follow(command, job, sites, written, stored if carry_on else None, learning=False)
    if not carry_on:
        return _gather(job, sites, written, followed)
    found = _gather(job, sites, written, followed, stored.manifest["summary"]["fleet_changes"])
    return replace(found, parts=found.parts | {"panel": state["panel"]})


def _follow(
    command: Command,
    job: Job,
    sites: Sites,
    written: list[Written],
    earlier: Stored | None,
    *,
    learning: bool,
) -> list[Followed]:
    groups, sheets = [], [sheet for each in written for sheet in each.sheets]
    states = earlier.manifest["state"]["sites"] if earlier else None
    changes = earlier.manifest["summary"]["fleet_changes"] if earlier else []
    for number, own in enumerate(sites.groups()):
        low, high = sites.seats[own.start], sites.seats[own.stop]
        near = [sheet for sheet in sheets if sheet.seats[0] < high and sheet.seats[1] >= low]
        groups.append(
            SiteGroup(
                own, near, states[number] if states else None, learning, [c for c in changes if c["open"]]
            )
        )
    return command.workers.map(follow_sites, groups, job, sites, label="Following the sites")


def _as_learned(sites: Sites, followed: list[Followed]) -> Sites:
    return replace(
        sites,
        step=np.concatenate([each.step for each in followed]),
        alone=np.concatenate([each.alone for each in followed if each.alone is not None]),
        sudden=np.concatenate([each.spread.sudden for each in followed]),
        lasting=np.concatenate([each.spread.lasting for each in followed]),
    )


def _gather(
    job: Job,
    sites: Sites,
    written: list[Written],
    followed: list[Followed],
    earlier: list[FleetChange] | None = None,
) -> Neighbours:
    if not sites.in_use.any():
        return Neighbours()
    return Neighbours(
        Neighbourhood(sites, [slab for each in followed for slab in each.slabs]),
        {
            "panel": [part for each in written for part in each.panel],
            "sites": [each.state for each in followed],
        },
        list_changes(earlier or [], [change for each in followed for change in each.changes.listed]),
        [rows for each in followed for rows in each.changes.log],
    )


def _unused_sites(names: list[str | None], found: Neighbours) -> list[str]:
    in_use = found.around.sites.in_use if found.around else np.zeros(len(names), bool)
    unused = [repr(name) for name, used in zip(names, in_use, strict=True) if not used]
    if not unused and found.around:
        return []
    named = ", ".join(unused[:5]) or "no row names a site"
    return [
        f"{len(unused):,} site(s) have too few units with rows at the same times in the baseline (it takes "
        f"{FEWEST_MEMBERS}), so their units are judged alone: {named}."
    ]


def _new_sites(recipe: Recipe) -> list[str]:
    """Their units get the fleet's noise, from which the weather was taken out, and so are easily flagged."""
    named = [] if recipe.settings.site is None else recipe.labels.get(recipe.settings.site, [])
    new = [repr(name) for name in sorted(set(named).difference(recipe.sites))]
    if not new:
        return []
    return [
        f"{len(new):,} site(s) were not in the first run: {', '.join(new[:5])}. Their units are judged "
        "alone, so what they do together can raise an alarm in each. `fleetwatch reprocess` takes them in."
    ]
