"""Take the sites' common-mode residuals out of a block's rows, for the fit and for the scores alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.state import join_sections, resume, resume_record, section
from fleetwatch.models.baseline import Baselines
from fleetwatch.models.batched import diagonal
from fleetwatch.models.chunks import edges_of
from fleetwatch.models.moments import UnitFit
from fleetwatch.monitors.neighbours.correction import Runs, Seen, SiteRules, look_up, take_out
from fleetwatch.monitors.neighbours.dropouts import have_dropped, mark_in_group
from fleetwatch.monitors.neighbours.inputs import Agreement, ComparedInputs, Sensors, replace_faulty
from fleetwatch.monitors.neighbours.sites import Sites
from fleetwatch.monitors.projection import Projection, by_mode
from fleetwatch.monitors.series import Series
from fleetwatch.stages.neighbours.moves import Slab
from fleetwatch.stages.rows.recipe import Recipe
from fleetwatch.store.folder import Folder, fingerprint

_HELD_BYTES = 16 << 20  # of slabs, which the block's units would each read again
# A row without neighbours may be off by this many standard deviations of the common-mode residual, and of
# its average. The second is lower, as the long averages that it guards vary less than the one measured.
_SUDDEN_ALLOWANCE, _LASTING_ALLOWANCE = 3.3, 2.5
_VOTELESS_ALLOWANCE = 0.5  # standard errors of the panel's centre; the noise channel doubles an allowance


@dataclass(frozen=True)
class Neighbourhood:
    """The common-mode residuals at the times of a command's rows."""

    sites: Sites
    slabs: list[Slab]

    @cached_property
    def key(self) -> str:
        return fingerprint([slab.part["xxh3"] for slab in self.slabs], self.sites.step.tolist())


class _Loaded(NamedTuple):
    """A slab as `look_up` takes it."""

    sites: Ints
    edges: Ints
    bins: Array
    move: Floats


class Remover:
    """For U units, given their `fits` by mode."""

    def __init__(
        self,
        around: Neighbourhood,
        folder: Folder,
        recipe: Recipe,
        baselines: Baselines,
        fits: list[UnitFit],
        state: Arrays | None,
    ) -> None:
        site = recipe.site_of(baselines.site)
        sites, spread = around.sites, around.sites.spread()
        self._sites, self._slabs, self._folder = sites, around.slabs, folder
        self._site = np.where((site >= 0) & sites.in_use[site], site, -1)
        allowance = np.stack([_SUDDEN_ALLOWANCE * sites.sudden, _LASTING_ALLOWANCE * sites.lasting])
        self._rules = SiteRules(
            sites.step, spread.sudden_limit(), spread.lasting_limit(), sites.alone, allowance
        )
        self._project = Projection.of(fits, errors=False)
        shape = len(site), sites.noise.shape[1]
        self._seen = resume_record(
            Seen(np.zeros(shape), np.zeros(shape), np.zeros(shape, sites.step.dtype), np.zeros(shape)), state
        )
        self._held: dict[str, _Loaded] = {}
        deviation = np.sqrt(diagonal(by_mode(fits, "covariance")))
        self._noise = deviation[np.arange(len(site)), baselines.count.argmax(axis=1)]
        self._dropouts = resume({"out": np.zeros(len(site))}, state)
        names, terms = recipe.input_columns, recipe.terms
        uses = np.array(
            [[any(f.column == name for f, _ in term.factors) for term in terms] for name in names], bool
        )
        width = np.ascontiguousarray(np.diff(baselines.bounds, axis=2)[:, :, 0])
        self._sensors = Sensors(
            uses, width, by_mode(fits, "slopes") / self._noise[:, None, :, None], self._noise
        )
        blank = Agreement.blank(len(site), len(terms), len(names), sites.step.dtype)
        self._agreement = resume_record(blank, section(state, "inputs"))

    @property
    def state(self) -> Arrays:
        return self._seen._asdict() | self._dropouts | join_sections({"inputs": self._agreement._asdict()})

    def step(self, series: Series) -> None:
        site = self._site[series.unit]
        if site.max() < 0:
            return
        runs = Runs(series.unit, site, series.starts, series.time, series.status, self._project(series))
        m, found = len(runs.residual), self._moves_at(runs, len(series.z) + 1, *series.span())
        move, together, site_terms = found[:m], found[m], found[m + 1 :]
        self._mute_dropouts(series, have_dropped(series, runs.residual, self._noise), together)
        replaced = self._replace_faulty_inputs(series, runs.residual, move, site_terms)
        outputs = series.z[-m:]
        series.uncorrected, allowance = outputs.copy(), np.zeros((2, *outputs.shape))
        if take_out(runs, self._rules, self._seen, move, outputs, allowance) or replaced.any():
            series.allowance = allowance
        if replaced.any():  # that costs a unit its vote, so the centre's whole error adds to its noise
            unit = series.row_units()[replaced]
            members = np.diff(self._sites.seats)[self._site[unit]]
            allowance[1][:, replaced] += _VOTELESS_ALLOWANCE * self._noise[unit].T / np.sqrt(members)

    def _replace_faulty_inputs(self, s: Series, residual: Floats, move: Floats, site_terms: Floats) -> Bools:
        """Returns the rows in which the site's terms took the place of the unit's."""
        replaced, terms = np.zeros(len(s), bool), s.z[: len(site_terms)]
        if self._sensors.terms.size:
            rows = ComparedInputs(
                s.unit,
                s.starts,
                s.time,
                s.mode,
                s.marks,
                s.status,
                terms,
                site_terms,
                residual,
                move,
                replaced,
            )
            replace_faulty(self._sensors, rows, self._agreement, np.empty(len(site_terms)))
        return replaced

    def _mute_dropouts(self, series: Series, dropped: Bools, together: Floats) -> None:
        marked = np.zeros(len(series), bool)
        mark_in_group(series.unit, series.starts, dropped, together, self._dropouts["out"], marked)
        if marked.any():
            series.mute(marked)

    def _moves_at(self, runs: Runs, columns: int, first: float, last: float) -> Floats:
        found, present = np.full((columns, len(runs.time)), np.nan), np.unique(runs.site)
        earliest = first - self._sites.step.max()
        for slab in self._slabs:
            low, high = slab.sites
            if (
                slab.times[0] <= last
                and slab.times[1] > earliest
                and any((present >= low) & (present <= high))
            ):
                look_up(runs, self._sites.step, *self._load(slab), found)
        return found

    def _load(self, slab: Slab) -> _Loaded:
        path = slab.part["path"]
        if path not in self._held:
            if sum(held.move.nbytes for held in self._held.values()) > _HELD_BYTES:
                self._held.popitem()  # units come round to the first slabs again, so the last one goes
            moves = slab.read(self._folder)
            edges = edges_of(moves.site)
            self._held[path] = _Loaded(moves.site[edges[:-1]], edges, moves.bins, moves.move.T.copy())
        return self._held[path]
