"""The bank of a block's units: their models as the kernel takes them, and what it remembers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats
from fleetwatch.core.state import fields_of, join_sections, resume, section
from fleetwatch.models.batched import correlation_of, diagonal
from fleetwatch.models.moments import UnitFit
from fleetwatch.monitors.bank import layout, maxima, row_loop
from fleetwatch.monitors.bank.layout import (
    BLOCKS_A_BASELINE,
    LENGTHS,
    OCTET,
    SHORT,
    Limits,
    Memory,
    Peers,
    Regression,
    Results,
    Work,
)
from fleetwatch.monitors.feedback import Feedback
from fleetwatch.monitors.limits import t2_limit, unit_limits
from fleetwatch.monitors.projection import Projection, by_mode
from fleetwatch.monitors.series import (
    FEWEST_LEVEL_ROWS,
    FIRST,
    MOST_LEVEL_ROWS,
    SHIFT_GAIN,
    SLOW,
    Sensitivity,
    Series,
)

_MOST_QUIETNESS = 2.0  # a unit's page limits widen to a typical unit's noise, but by at most this factor
_TRIP = 4.0  # standard deviations
_CELLS = 1 << 20  # slopes that are gathered at once
UNLIMITED = 1e12  # a limit that nothing reaches


@dataclass
class Setup:
    """What the banks of U units in K modes start from. Lists have an entry for each mode."""

    fits: list[UnitFit]
    limits: list[Limits]  # all with the same lengths
    rate: float
    gain: Sequence[float] = (0.0,)  # of the fast average
    baseline_rows: Floats | float = 0.0  # (U, K); for a unit without any, the number to learn its level from
    watched: Array | bool = True  # (K, m)
    resolution: Floats | float = 0.0  # (U, m) the least move that counts, in the signals' units
    least_paged: Floats | float = 0.0  # (U, K, m) the same for a page
    typical_deviation: Floats | float = 0.0  # (K, m) of the residuals in a typical unit
    bounds: Floats | None = None  # (U, K, 2, n) beyond which an input calls for an allowance
    extrapolation: Floats | None = None  # (U, K, m, n) that allowance, for each unit of the input
    relearn: bool = False
    peers: Peers | None = None


def _lanes(values: Array) -> Array:
    """A view with units and modes on one axis."""
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


class Bank:
    def __init__(self, setup: Setup, time: str, state: Arrays | None) -> None:
        self._setup, self._fit = setup, Projection.of(setup.fits, errors=True)
        units, modes, m = self._fit.level.shape
        n, lengths = self._fit.centre.shape[2], len(setup.limits[0].change)
        self.model = _model(setup)
        self.memory = Memory.blank((units, modes), lengths, m, n)
        for name, values in self._memory_arrays().items():
            values[...] = (state or {}).get(name, 0)
        self._paces = resume({"last_time": np.zeros(units, time), "pace": np.zeros((units, 2))}, state)
        self.regression = self._resume(section(state, "own"))

    def _memory_arrays(self) -> Arrays:
        records = {"lane": fields_of(self.memory.lane), "signal": fields_of(self.memory.signal)}
        plain = {name: values for name, values in self.memory._asdict().items() if name not in records}
        return plain | join_sections(records)

    def _resume(self, stored: Arrays) -> Regression:
        """Each lane's stored regression if it has adapted since it was last fitted, or else the fit's."""
        fit, lane, signal, setup = self._fit, self.memory.lane, self.memory.signal, self._setup
        bounds = setup.bounds
        if bounds is None:
            bounds = np.array([[-np.inf], [np.inf]]) + np.zeros_like(fit.centre)[:, :, None]
        fit_rows = 1 / by_mode(setup.fits, "level_variance")
        refitted = (lane["fit_rows"] != fit_rows) & (lane["own_level"] == 0) & (lane["adapted"] > 0)
        lane["adapted"][refitted], lane["fit_rows"] = 0, fit_rows
        for values in (signal["moved"], signal["drift"], signal["unreported"], self.memory.moments):
            values[refitted] = 0.0
        signal["excused"][refitted] = 0.0
        lane["own_level"] |= fit_rows == 0
        adapted = lane["adapted"] > 0
        borrowed = np.zeros((*fit.centre.shape, fit.centre.shape[2]))
        own = Regression(fit.centre.copy(), fit.level.copy(), fit.rows.copy(), bounds.copy(), borrowed)
        for name, values in own._asdict().items():
            if name in stored:
                values[adapted] = stored[name][adapted]
        unknown = np.isnan(by_mode(setup.fits, "level")) | (fit_rows == 0)[:, :, None]
        signal["level_rows"][~adapted] = np.where(unknown, 0.0, np.inf)[~adapted]
        return own

    @property
    def state(self) -> Arrays:
        """What only repeats the fit is left as zeros, which take no room."""
        adapted = self.memory.lane["adapted"] > 0

        def if_adapted(values: Array) -> Array:
            return np.where(adapted.reshape(adapted.shape + (1,) * (values.ndim - 2)), values, 0.0)

        own = {name: if_adapted(values) for name, values in self.regression._asdict().items()}
        arrays = self._memory_arrays() | self._paces | join_sections({"own": own})
        return arrays | {"signal.level_rows": if_adapted(self.memory.signal["level_rows"])}

    @property
    def pace(self) -> Floats:
        """(U,) each unit's usual time between rows."""
        return np.ascontiguousarray(self._paces["pace"][:, 1])

    def trips(self, series: Series) -> Bools:
        """(R,) the rows of baselines in which a signal reads zero where it should read far more."""
        m, n = self._fit.level.shape[2], self._fit.centre.shape[2]
        zero = series.measured(m) == 0
        found = zero.any(axis=0) & (series.marks & FIRST > 0) if zero.any() else np.zeros(len(series), bool)
        for rows in np.array_split(np.flatnonzero(found), 1 + np.count_nonzero(found) * m * n // _CELLS):
            lane = series.unit[np.searchsorted(series.starts, rows, "right") - 1], series.mode[rows]
            inputs = series.z[:n, rows].T - self._fit.centre[lane]
            expected = self._fit.level[lane] - np.einsum("rmn,rn->rm", self._fit.rows[:, :, :m][lane], inputs)
            deviation = self.model.deviation.reshape(self._fit.level.shape)[lane]
            found[rows] = (zero[:, rows].T & (np.abs(expected) > _TRIP * deviation)).any(axis=1)
        return found

    def weigh(self, series: Series) -> Floats:
        weight, s = np.empty(len(series)), series
        row_loop.weigh_rows(
            s.unit, s.starts, s.time, s.marks, self._paces["last_time"], self._paces["pace"], weight
        )
        if series.muted is not None:
            weight[series.muted] = 0.0
        return weight

    def step(
        self, series: Series, weight: Floats, *, standard: bool = False, sample: bool = False
    ) -> Results:
        """`standard` and `sample` ask for those fields of the results."""
        (lengths, channels), count = self.model.limits.change.shape[1:], len(series)
        m, n = self._fit.level.shape[2], self._fit.centre.shape[2]
        out = Results(
            status=series.status.copy(),
            t2=np.empty((3, count), np.float32),
            limit=np.empty((3, count), np.float32),
            residual=np.empty((m, count)),
            short_average=np.empty((m, count)),
            gross=np.empty((m, count)),
            drift=np.zeros((m, count), np.float32),
            excused=np.zeros((m, count * (series.feedback is not None))),
            standard=np.full((m, count * standard), np.nan),
            change=np.zeros((m, count), np.float32),
            page=np.zeros((m, count), np.float32),
            cause=np.zeros((m, count), np.uint8),
            sample=np.full((count // OCTET * sample, lengths, channels), np.nan, np.float32),
        )
        allowance = np.empty((2, m, 0)) if series.allowance is None else series.allowance
        rows = layout.SeriesArrays(
            series.unit,
            series.starts,
            series.mode,
            series.marks,
            series.z,
            weight,
            allowance,
            series.work_done(m),
            series.feedback or Feedback.none(m),
        )
        own, memory = Regression._make(map(_lanes, self.regression)), Memory._make(map(_lanes, self.memory))
        row_loop.watch(self.model, own, memory, rows, Work.room_for(lengths, m, n), out)
        return out

    def sensitivity(self) -> Sensitivity:
        """The minimum detectable shift under the current change limits, at the mean of the inputs."""
        model, (units, modes, m) = self.model, self._fit.level.shape
        memory = Memory._make(map(_lanes, self.memory))
        change, work = np.empty_like(memory.usual), Work.room_for(memory.usual.shape[1], m, 0)
        maxima.change_limits(model, memory, work, change)
        change = change[:, SHORT:]
        level_rows = _lanes(self.memory.signal["level_rows"])
        level = np.where(np.isinf(level_rows), model.level_variance[:, None], 1 / level_rows.clip(1))
        lengths = np.array(LENGTHS[SHORT : SHORT + change.shape[1]])
        variance = np.array([noise_variance(length) for length in lengths])[:, None] + level[:, None]
        # A level that is still being learned takes in part of a step.
        learning = np.minimum((model.window[:, None] - level_rows).clip(0)[:, None], 2.0 * lengths[:, None])
        variance *= (1 + learning / level_rows.clip(1)[:, None]) ** 2
        known = np.where(np.isfinite(model.correlation), model.correlation, np.eye(m))
        precision = 1 / known[..., 0] if m == 1 else diagonal(np.linalg.inv(known))
        squares = np.minimum(change[..., :m], change[..., m : 2 * m] / precision[:, None]) * variance
        step = np.sqrt(squares.min(axis=1) + model.resolution**2) * model.deviation
        # The average of a step that is only just large enough reaches its limit in about twice its length.
        rows = 2.0 * lengths[squares.argmin(axis=1)] + SLOW.persistence
        return Sensitivity(step.reshape(units, modes, m), rows.reshape(units, modes, m))


def noise_variance(length: int) -> float:
    """The steady-state variance of the average of this length, for independent noise of variance 1."""
    if length == LENGTHS[SHORT]:
        return SHIFT_GAIN / (2 - SHIFT_GAIN)
    return 1 / (2 * length - OCTET) if length > 1 else 1.0


def _model(setup: Setup) -> layout.Model:
    fits, rate = setup.fits, setup.rate
    noise = by_mode(fits, "covariance") * by_mode(fits, "spread")[:, :, None, None]
    units, modes, m, _ = noise.shape
    known = np.isfinite(noise.sum(axis=(2, 3)))
    deviation = np.where(known[..., None], np.sqrt(diagonal(noise)), np.nan)
    dof, rank = by_mode(fits, "dof"), np.minimum(by_mode(fits, "rank"), m)
    one = unit_limits(rate / m, np.ones_like(dof), dof) / t2_limit(rate / m, 1, np.inf)
    level_variance = by_mode(fits, "level_variance")
    rows = np.broadcast_to(setup.baseline_rows, (units, modes))
    window = rows.clip(FEWEST_LEVEL_ROWS, MOST_LEVEL_ROWS)
    block = np.maximum(
        np.where(np.isinf(level_variance), window, rows) / BLOCKS_A_BASELINE, maxima.SHORTEST_BLOCK
    )
    extrapolation = np.zeros((units, modes, *fits[0].slopes.shape[1:]))
    if setup.extrapolation is not None:
        extrapolation = np.nan_to_num(setup.extrapolation / deviation[..., None])
    by_lane = {
        "deviation": deviation,
        "correlation": correlation_of(noise),
        "resolution": np.broadcast_to(setup.resolution, (units, m))[:, None] / deviation,
        "least_paged": setup.least_paged / deviation,
        "quietness": np.clip(setup.typical_deviation / deviation, 1.0, _MOST_QUIETNESS) ** 2,
        "extrapolation": extrapolation,
        "rank": rank.astype(np.int64),
        "widening": np.stack([one, unit_limits(rate, rank, dof) / t2_limit(rate, rank, np.inf)], axis=2),
        "level_variance": level_variance,
        "fitted": np.isfinite(level_variance),
        "window": window,
        "block": (block // OCTET).astype(np.int64),
    }
    return layout.Model(
        **{name: _lanes(np.ascontiguousarray(values)) for name, values in by_lane.items()},
        watched=np.array(np.broadcast_to(setup.watched, (modes, m)), bool),
        limits=Limits._make(np.stack(each) for each in zip(*setup.limits, strict=True)),
        gain=np.array(np.broadcast_to(setup.gain, modes), float),
        quantile=t2_limit(rate, np.arange(m + 1), np.inf),
        relearn=setup.relearn,
        peers=setup.peers or Peers.none(units * modes),
    )
