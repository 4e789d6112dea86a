"""The moves that a site's units made together: as rows of the log, and as entries of the summary."""

from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from fleetwatch.core.arrays import Arrays, Ints
from fleetwatch.monitors.neighbours.changes import SiteWatch, site_noise
from fleetwatch.monitors.neighbours.sites import BaselineDeviations
from fleetwatch.monitors.paging.records import ENDED, Rules, Snapshots
from fleetwatch.stages.neighbours.moves import CommonModeBins
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.stages.score.incidents.describing import Describer
from fleetwatch.store.summary import FleetChange

_WHOLE_FLEET = "fleet"  # takes the place of a site's name in an id
_DROPOUTS = "dropouts"  # the name of a site's last signal


@dataclass
class Changes:
    listed: list[FleetChange] = field(default_factory=list)  # those that ended, and those still open
    log: list[pa.Table] = field(default_factory=list)


class ChangeLister:
    """For the sites numbered `own`. The other arguments are those of `SiteWatch`."""

    def __init__(
        self, recipe: Recipe, own: range, spread: BaselineDeviations, baseline: Arrays, state: Arrays | None
    ) -> None:
        self._recipe, self._own, self._found = recipe, own, Changes()
        noise, m = site_noise(spread), spread.noise.shape[1]
        self._describer = describer = Describer(
            recipe, self._named, noise, np.arange(m), np.ones(noise.shape, bool)
        )
        describer.outputs.append(_DROPOUTS)
        describer.components.append(_DROPOUTS)
        describer.teller = replace(describer.teller, outputs=[*describer.teller.outputs, _DROPOUTS])
        describer.of_sites = True
        given, unbounded = describer.rules, np.repeat([[-np.inf], [np.inf]], m + 1, axis=1)
        direction, least = np.append(given.direction, 0.0), np.append(given.least, 0.0)
        rules = Rules(
            np.zeros(m + 1, np.int64), np.zeros(m + 1, bool), direction, least, unbounded, given.page_at
        )
        relearn = recipe.relearn and not recipe.settings.no_relearn
        self.watch = SiteWatch(spread, baseline, rules, recipe.settings.false_alarm_rate, relearn, state)

    def _named(self, place: Ints) -> list[str]:
        return [self._recipe.sites[self._own[each]] or _WHOLE_FLEET for each in place]

    def adopt(self, earlier: list[FleetChange]) -> None:
        """Go on with the first of each site's open changes in an earlier format, so that it pages no more."""
        recipe, clock = self._recipe, self._recipe.clock
        for change in reversed(earlier):
            if change["open"] and (site := recipe.sites.index(change["site"])) in self._own:
                since, until = (
                    np.array([clock.moment(str(change[at]), "")], clock.dtype) for at in ("since", "until")
                )
                place, output = np.array(
                    [[site - self._own.start], [recipe.settings.outputs.index(change["output"])]]
                )
                self.watch.tracker.tracks.episode[place] = 0
                size = np.array([change["size"]])
                self.watch.tracker.adopt(place, output, size, since, since, until)

    def step(self, moves: CommonModeBins, in_use: Ints) -> None:
        m = len(self._recipe.settings.outputs)
        for site, rows in moves.by_site():
            if in_use[place := site - self._own.start]:
                for found in self.watch.step(
                    place, moves.bins[rows], moves.move[rows, :m], moves.move[rows, m]
                ):
                    over = found.event["what"] >= ENDED
                    self._list(found.take(over), still_open=False)
                    if not over.all():
                        log = self._describer.log(found.take(~over))
                        self._found.log.append(log.set_column(1, "unit", pa.nulls(len(log), pa.string())))

    def finish(self) -> Changes:
        self._list(self.watch.tracker.open_incidents(), still_open=True)
        return self._found

    def _list(self, found: Snapshots, *, still_open: bool) -> None:
        rows, clock = self._describer.rows(found, still_open=still_open), self._recipe.clock
        for i, name in enumerate(rows.ids(clock)):
            change = FleetChange(
                id=name,
                site=self._recipe.sites[self._own[found.event["unit"][i]]],
                priority=str(rows.added["priority"][i]),
                outputs=rows.outputs[i],
                description=rows.description[i],
                output=rows.output[i],
                size=float(rows.size[i]),
                since=clock.show(rows.start[i].item()),
                until=clock.show(rows.end[i].item()),
                open=still_open,
            )
            self._found.listed.append(change)


def list_changes(earlier: list[FleetChange], found: list[FleetChange]) -> list[FleetChange]:
    """The open ones first, then those that ended, latest first. `earlier` is the last command's list."""
    goes_on = {(change["site"], change["since"]) for change in found}
    ended: list[FleetChange] = [
        {**old, "open": False}
        for old in earlier
        if not old["open"] or (old["site"], old["since"]) not in goes_on
    ]
    by_site = sorted([*found, *ended], key=lambda change: change["id"])
    return sorted(by_site, key=lambda change: (change["open"], change["until"]), reverse=True)
