"""The default method's watcher: the bank, set up from the fit, with its results as the three row monitors."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fleetwatch.core.arrays import Arrays, Floats, Ints
from fleetwatch.core.options.settings import Settings
from fleetwatch.core.state import join_sections, resume, section
from fleetwatch.core.status import PARTIAL
from fleetwatch.core.terms import Curve
from fleetwatch.methods.base import Watching
from fleetwatch.methods.fleet.renewal import peers_of
from fleetwatch.methods.fleet.stored import ModeLimits, older_state
from fleetwatch.models.moments import UnitFit
from fleetwatch.monitors.bank.bank import Bank, Setup
from fleetwatch.monitors.bank.layout import Results
from fleetwatch.monitors.episodes import MARGIN
from fleetwatch.monitors.jumps import Jumps
from fleetwatch.monitors.limits import normal_scores
from fleetwatch.monitors.projection import by_mode
from fleetwatch.monitors.series import Evidence, Scores, Series

# Rows. A shorter baseline's range is chance, and the slopes' error covers what it missed.
_FEWEST_FOR_RANGE = 100
# A signal that wanders pages for no move that is under both of these: a share of how far the levels of
# healthy units differ, and a share of its own level. A short baseline may show a sliver of such wander.
_OF_FLEET, _OF_LEVEL = 0.05, 0.01
_EXTRAPOLATION = 1.5  # times what the slopes add beyond the range: a signal may as well have levelled off


class FleetWatcher:
    def __init__(self, watching: Watching, settings: Settings) -> None:
        fits, state, rows = watching.fits, watching.state, watching.baseline_rows
        (units, m), n = fits[0].level.shape, fits[0].slopes.shape[2]
        modes = ModeLimits.of_modes(watching.limits, fits, settings.false_alarm_rate)
        bounds, slopes = _ranges(watching.bounds, rows, by_mode(fits, "slopes"), watching.curves)
        level_spread = np.array([mode.level_spread for mode in modes])
        setup = Setup(
            fits=[_with_prior_weighed(fit, mode.inflation) for fit, mode in zip(fits, modes, strict=True)],
            limits=[mode.limits for mode in modes],
            rate=settings.false_alarm_rate,
            gain=[mode.gain for mode in modes],
            baseline_rows=np.where(rows > 1, rows, [mode.usual_rows for mode in modes]),
            watched=watching.watched,
            resolution=watching.resolution,
            least_paged=np.minimum(
                _OF_FLEET * level_spread, _OF_LEVEL * np.abs(np.nan_to_num(by_mode(fits, "level")))
            ),
            typical_deviation=np.array([mode.deviation for mode in modes]),
            bounds=bounds,
            extrapolation=_EXTRAPOLATION * slopes,
            relearn=watching.relearn,
            peers=peers_of(watching.peers, fits),
        )
        self.bank = Bank(setup, watching.time, section(state, "bank") or older_state(state, setup))
        self.jumps = Jumps(units, len(fits), m, state)
        self.severe = np.ones((units, len(watching.monitors)))
        self._dof, self._standard, self._curves = by_mode(fits, "dof"), bool(settings.charts), watching.curves
        self._monitors = len(watching.monitors)  # a result of format 1 has no column for the slow monitor
        blank = {"inputs": np.zeros((units, n)), "mode": np.zeros(units, np.int64)}  # the mode counts from 1
        self._newest = resume(blank, section(state, "newest"))

    @property
    def state(self) -> Arrays:
        return join_sections({"bank": self.bank.state, "newest": self._newest}) | self.jumps.state

    def score(self, batches: Iterable[Series]) -> Iterator[tuple[Series, Scores]]:
        for series in batches:
            seen, trips = series, self.bank.trips(series)
            if trips.any():  # however often they recur, they must not widen the limits
                seen = replace(series, marks=series.marks.copy())
                seen.mute(trips)
            weight = self.bank.weigh(seen)
            found = self.bank.step(seen, weight, standard=self._standard)
            self.jumps.step(series, found.gross, found.residual)
            self._note_newest(series)
            dof = self._dof[series.row_units(), series.mode] if self._standard else np.empty(0)
            scores = as_scores(found, dof, self._monitors)
            scores.evidence = Evidence(
                weight, found.change, found.page, found.cause, found.drift, self.bank.pace, found.excused
            )
            yield series, scores

    def _note_newest(self, series: Series) -> None:
        row, inputs = series.starts[1:] - 1, self._newest["inputs"]
        if (series.status[row] > PARTIAL).any():
            usable = np.append(-1, np.flatnonzero(series.status <= PARTIAL))
            row = usable[np.searchsorted(usable, row, "right") - 1]
        has = row >= series.starts[:-1]
        unit, row = series.unit[has], row[has]
        inputs[unit], self._newest["mode"][unit] = series.z[: inputs.shape[1], row].T, series.mode[row] + 1

    def far_outside(self, steps: Floats) -> Ints:
        """(U,) the first term that the newest row has outside by more than its whole range, or −1.

        It counts only if the allowance for that exceeds `steps` (U, K, m), the least that is otherwise seen.
        """
        inputs, mode, model = self._newest["inputs"], self._newest["mode"], self.bank.model
        own = np.arange(len(mode)), (mode - 1).clip(0)
        low, high = np.moveaxis(self.bank.regression.bounds[own], 1, 0)
        excess, width = np.maximum(low - inputs, inputs - high).clip(0.0), high - low
        width[:, [curve.overshoot for curve in self._curves]] = (
            1.0  # an overshoot is a share of the range already
        )
        far = np.where((excess > width) & (mode > 0)[:, None], excess, 0.0)
        lane = own[0] * steps.shape[1] + own[1]
        allowance = np.abs(model.extrapolation[lane]) * model.deviation[lane, :, None] * far[:, None]
        hiding = (allowance > steps[own][:, :, None]).any(axis=1)
        return np.asarray(np.column_stack([~hiding.any(axis=1), hiding]).argmax(axis=1) - 1)


def as_scores(found: Results, dof: Floats, monitors: int = 3) -> Scores:
    """`dof` has an entry for each row of `found.standard`."""
    m, rows = found.residual.shape
    return Scores(
        status=found.status,
        t2=found.t2[:monitors],
        limit=found.limit[:monitors],
        residual=found.residual,
        deviation=np.broadcast_to(found.short_average, (monitors, m, rows)),
        blame=np.empty((monitors, 2, 0), np.int16),
        standard=normal_scores(found.standard, dof),
        path=np.empty((m, 0, 0)),
    )


def _with_prior_weighed(fit: UnitFit, inflation: float) -> UnitFit:
    """The limits widen a fit's error by the noise's `inflation`. A new unit's slopes are no such fit."""
    new = np.isinf(fit.level_variance)
    return replace(fit, slope_factor=fit.slope_factor / np.where(new, np.sqrt(inflation), 1.0)[:, None, None])


def _ranges(bounds: Floats, rows: Floats, slopes: Floats, curves: Sequence[Curve]) -> tuple[Floats, Floats]:
    """The inputs' bounds (U, K, 2, n), and the slopes (U, K, m, n) that may be wrong beyond them.

    A curve is flat outside its range, and may as well have gone on rising as it did near its ends.
    """
    margin = np.where(
        rows[:, :, None] >= _FEWEST_FOR_RANGE, MARGIN * np.diff(bounds, axis=2)[:, :, 0], np.inf
    )
    wider, slopes = bounds + np.stack([-margin, margin], axis=2), slopes.copy()
    for curve in curves:
        basis = slice(curve.first, curve.first + curve.splines)
        heights = np.insert(slopes[..., basis], 0, 0.0, axis=3)  # the first spline is part of the level
        third = curve.splines // 3 + 1
        at_ends = np.maximum(np.ptp(heights[..., :third], axis=3), np.ptp(heights[..., -third:], axis=3))
        # The splines crowd at the ends, so a third of them span about 2/9 of the range.
        slopes[..., curve.overshoot] = np.minimum(9 / 2 * at_ends, np.ptp(heights, axis=3))
        wider[:, :, 0, basis], wider[:, :, 1, basis] = -np.inf, np.inf
        wider[..., curve.overshoot] = bounds[..., curve.overshoot]
    return wider, slopes
