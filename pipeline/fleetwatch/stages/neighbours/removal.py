"""Take the sites' common moves out of a block's rows, for the fit and for the scores alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetwatch.core.arrays import Arrays, Floats, Ints
from fleetwatch.core.state import resume_record
from fleetwatch.models.chunks import edges_of
from fleetwatch.models.moments import UnitFit
from fleetwatch.monitors.neighbours.correction import Alone, Runs, Seen, SiteRules, look_up, take_out
from fleetwatch.monitors.neighbours.sites import Sites
from fleetwatch.monitors.projection import Projection
from fleetwatch.monitors.series import Series
from fleetwatch.stages.neighbours.moves import Moves, Slab
from fleetwatch.store.folder import Folder, fingerprint

_HELD_BYTES = 16 << 20  # of slabs, which the block's units would each read again
# A row without neighbours may be off by this many of the common move's spreads, and of its average's. The
# second is lower, as the long averages that it guards vary less than the one that it is measured on.
_SUDDEN_DOUBT, _LASTING_DOUBT = 3.3, 2.5


@dataclass(frozen=True)
class Neighbourhood:
    """The common moves at the times of a command's rows."""

    sites: Sites
    slabs: list[Slab]

    @cached_property
    def key(self) -> str:
        return fingerprint([slab.part["xxh3"] for slab in self.slabs], self.sites.step.tolist())


class Remover:
    """For U units, given the site of each, or −1, and their `fits` by mode."""

    def __init__(
        self, around: Neighbourhood, folder: Folder, site: Ints, fits: list[UnitFit], state: Arrays | None
    ) -> None:
        sites, spread = around.sites, around.sites.spread()
        self._sites, self._slabs, self._folder = sites, around.slabs, folder
        self._site = np.where((site >= 0) & sites.in_use[site], site, -1)
        self._rules = SiteRules(sites.step, spread.sudden_limit(), spread.lasting_limit(), sites.alone)
        self._project = Projection.of(fits, errors=False)
        shape = len(site), sites.noise.shape[1]
        self._seen = resume_record(
            Seen(np.zeros(shape), np.zeros(shape), np.zeros(shape, sites.step.dtype), np.zeros(shape)), state
        )
        self._held: dict[str, tuple[Moves, Ints]] = {}

    @property
    def state(self) -> Arrays:
        return self._seen._asdict()

    def step(self, series: Series) -> None:
        site = self._site[series.unit]
        if site.max() < 0:
            return
        runs = Runs(series.unit, site, series.starts, series.time, series.status, self._project(series))
        outputs = series.z[-len(runs.residual) :]
        series.uncorrected = outputs.copy()
        alone = Alone(np.zeros(outputs.shape, bool), np.zeros(outputs.shape))
        if take_out(runs, self._rules, self._seen, self._moves_at(runs, *series.span()), outputs, alone):
            by_row = np.repeat(site, np.diff(series.starts))
            sudden, lasting = (
                spread.T.take(by_row, 1) for spread in (self._sites.sudden, self._sites.lasting)
            )
            series.allowance = np.stack([_SUDDEN_DOUBT * sudden * alone.row, _LASTING_DOUBT * lasting * alone.lasting])

    def _moves_at(self, runs: Runs, first: float, last: float) -> Floats:
        found, present = np.full(runs.residual.shape, np.nan), np.unique(runs.site)
        earliest = first - self._sites.step.max()
        for slab in self._slabs:
            low, high = slab.sites
            if (
                slab.times[0] <= last
                and slab.times[1] > earliest
                and any((present >= low) & (present <= high))
            ):
                moves, edges = self._load(slab)
                look_up(runs, self._sites.step, moves.site[edges[:-1]], edges, moves.bins, moves.move, found)
        return found

    def _load(self, slab: Slab) -> tuple[Moves, Ints]:
        """The moves, and the edges between their sites."""
        path = slab.part["path"]
        if path not in self._held:
            if sum(moves.move.nbytes for moves, _ in self._held.values()) > _HELD_BYTES:
                self._held.popitem()  # units come round to the first slabs again, so the last one goes
            moves = slab.read(self._folder)
            self._held[path] = moves, edges_of(moves.site)
        return self._held[path]
