"""Control charts on standardised residuals s, for every unit of a block.

    shewhart   |s|
    ewma       E ← (1 − λ)E + λs, in units of its settled deviation √(λ/(2 − λ))
    cusum      C⁺ ← max(0, C⁺ + s − k),  C⁻ ← min(0, C⁻ + s + k)
    mewma      (2 − λ)/λ · |E|², with E smoothing the whitened residuals R^(−1/2) s
    rav        the CUSUMs of Z = diag(R⁻¹)^(−1/2) R⁻¹ s, grouped as MCZ = max |C±| or ZNO = Σ (C⁺ + C⁻)²

A unit has one set of charts across its modes. An absent output's own charts stand still.
"""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.jit import kernel
from fleetwatch.core.state import join_sections, resume_record, section, zeros
from fleetwatch.monitors.charts.design import ChartDesign
from fleetwatch.monitors.hotelling import accuse, invert
from fleetwatch.monitors.series import GAP, RESET, Scores, Series, Signal

_LEAST_EIGENVALUE = 1e-3  # of a correlation, so that twin outputs do not make its inverse all noise
_SHEWHART, _EWMA, _CUSUM, _MCZ, _ZNO = range(5)
_SIGNS = {"two": 0.0, "upper": 1.0, "lower": -1.0}


def chart_limits(design: ChartDesign, correlation: Floats) -> dict[str, float]:
    """Each chart's limit for independent normal residuals with `correlation` (m, m)."""
    from fleetwatch.monitors.charts import run_lengths
    from fleetwatch.monitors.charts.rav_limits import rav_limit

    arl0, two_sided = design.arl0, design.sided == "two"
    limits = {}
    for name in design.names:
        if name == "shewhart":
            limits[name] = run_lengths.shewhart_limit(arl0, two_sided=two_sided)
        elif name == "ewma":
            limits[name] = run_lengths.ewma_limit(arl0, design.lambda_, two_sided=two_sided)
        elif name == "cusum":
            limits[name] = run_lengths.cusum_limit(arl0, design.k, two_sided=two_sided)
        elif name == "mewma":
            limits[name] = run_lengths.mewma_limit(arl0, design.lambda_, len(correlation))
        else:
            limits[name] = rav_limit(arl0, design.k, _condition(correlation)[0], design.rav)
    return limits


class _ChartRows(NamedTuple):
    unit: Ints
    starts: Ints
    mode: Array
    marks: Array


class _Sums(NamedTuple):
    """One chart's memory, as (U, m) arrays. An average is held in `upper`."""

    upper: Floats
    lower: Floats


class Charts:
    """The charts of one block's units. `correlation` is (units, modes, m, m), with NaN where unknown."""

    def __init__(
        self,
        design: ChartDesign,
        limits: dict[str, float],
        correlation: Floats,
        state: Arrays | None,
        *,
        details: bool,
    ) -> None:
        units, _, m, _ = correlation.shape
        self._design, self._limits, self._details = design, limits, details
        stored = {name: values.copy() for name, values in (state or {}).items()}
        self._sums = {
            name: resume_record(zeros(_Sums, (units, m)), section(stored, name)) for name in design.names
        }
        self.state = join_sections({name: sums._asdict() for name, sums in self._sums.items()})
        if {"mewma", "rav"} & set(design.names):
            self._correlation, self._root = _condition(correlation)

    def step(self, series: Series, scores: Scores) -> tuple[list[Signal], dict[str, Floats]]:
        """One signal for each chart and, with `details`, the statistics as (m, R) arrays by column name.

        `mewma`, `mcz` and `zno` belong to the whole row, and are repeated for each output.
        """
        columns = series.unit, series.starts, series.mode, series.marks
        rows = _ChartRows(*(np.require(column, requirements=("C", "W")) for column in columns))
        standard = np.require(scores.standard, np.float64, ("C", "W"))
        signals, details = [], {}
        for name in self._design.names:
            value, blame = np.full(len(series), np.nan, np.float32), np.full((2, len(series)), -1, np.int16)
            statistics = self._chart(name, rows, standard, value, blame)
            limit = np.where(np.isnan(value), np.nan, self._limits[name]).astype(np.float32)
            deviation = scores.residual if name == "shewhart" else scores.deviation[1]
            signals.append(Signal(name, value, limit, blame, deviation))
            details.update(statistics)
        return signals, details

    def _chart(
        self, name: str, rows: _ChartRows, standard: Floats, value: Array, blame: Array
    ) -> dict[str, Floats]:
        design, state = self._design, self._sums[name]
        limit = float(np.float32(self._limits[name]))
        sign, k, lambda_ = _SIGNS[design.sided], float(design.k * design.widening), float(design.lambda_)
        if name == "mewma":
            _mewma(rows, standard, self._correlation, self._root, lambda_, limit, state, value, blame)
            return {name: np.broadcast_to(value.astype(np.float64), standard.shape)} if self._details else {}
        if name == "rav":
            kind, sign = _MCZ if design.rav == "mcz" else _ZNO, 0.0
            charted = np.full(standard.shape, np.nan)
            _adjust(rows, standard, self._correlation, charted)
        else:
            kind, charted = {"shewhart": _SHEWHART, "ewma": _EWMA, "cusum": _CUSUM}[name], standard
        trace = np.full((2, len(standard), len(value) if self._details else 0), np.nan)
        _univariate(rows, charted, kind, sign, k, lambda_, limit, state, value, blame, trace)
        if not self._details:
            return {}
        upper, lower = trace
        if name == "cusum":
            return {"cusum_upper": upper, "cusum_lower": lower}
        if name != "rav":
            return {name: upper}
        mcz = np.fmax.reduce(np.maximum(upper, -lower), axis=0)
        zno = np.where(np.isnan(mcz), np.nan, sum(np.nan_to_num(upper + lower) ** 2))
        grouped = {"mcz": np.broadcast_to(mcz, upper.shape), "zno": np.broadcast_to(zno, upper.shape)}
        return {"rav": charted, "rav_upper": upper, "rav_lower": lower, **grouped}


def _condition(correlation: Floats) -> tuple[Floats, Floats]:
    """Correlations (…, m, m) that are safe to invert, and their symmetric square roots.

    An unknown correlation counts as none. One that is nearly singular is shrunk toward the identity just
    enough to lift its least eigenvalue to the floor.
    """
    identity = np.eye(correlation.shape[-1])
    known = np.where(np.isfinite(correlation) & (identity == 0), correlation, identity)
    values, vectors = np.linalg.eigh(known)
    keep = (1 - _LEAST_EIGENVALUE) / (1 - np.minimum(values[..., :1], _LEAST_EIGENVALUE))
    root = (vectors * np.sqrt(keep * values + 1 - keep)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return np.ascontiguousarray(identity + keep[..., None] * (known - identity)), np.ascontiguousarray(root)


@kernel
def _univariate(
    rows: _ChartRows,
    charted: Floats,
    kind: int,
    sign: float,
    k: float,
    lambda_: float,
    limit: float,
    state: _Sums,
    value: Array,
    blame: Array,
    trace: Floats,
) -> None:
    """Chart each output of `charted` (m, R). `trace` (2, m, R or 0) gets the upper and the lower statistic.

    `sign` is +1 or −1 for one side, and 0 for both. The second output blamed is one also past the limit.
    """
    gain = np.sqrt(lambda_ * (2.0 - lambda_))
    for run in range(len(rows.unit)):
        uppers, lowers = state.upper[rows.unit[run]], state.lower[rows.unit[run]]
        for row in range(rows.starts[run], rows.starts[run + 1]):
            if rows.marks[row] & (RESET | GAP):
                uppers.fill(0.0)
                lowers.fill(0.0)
            first, second, largest, next_largest, total = -1, -1, -np.inf, -np.inf, 0.0
            for j in range(len(charted)):
                s = charted[j, row]
                if np.isnan(s):
                    continue
                if kind == _SHEWHART:
                    upper = lower = s
                elif kind == _EWMA:
                    smoothed = (1.0 - lambda_) * uppers[j] + gain * s
                    upper = lower = uppers[j] = 0.0 if sign * smoothed < 0.0 else smoothed
                else:
                    upper = uppers[j] = max(0.0, uppers[j] + s - k)
                    lower = lowers[j] = min(0.0, lowers[j] + s + k)
                if trace.shape[2] > 0:
                    trace[0, j, row], trace[1, j, row] = upper, lower
                size = upper if sign > 0.0 else -lower if sign < 0.0 else max(upper, -lower)
                if kind == _ZNO:
                    size = (upper + lower) ** 2
                    total += size
                if size > largest:
                    first, second, largest, next_largest = j, first, size, largest
                elif size > next_largest:
                    second, next_largest = j, size
            if first < 0:
                continue
            value[row] = total if kind == _ZNO else largest
            if value[row] > limit:
                rest = total - largest if kind == _ZNO else next_largest
                blame[0, row], blame[1, row] = first, second if rest > limit else -1


@kernel
def _pull(
    standard: Floats,
    row: int,
    correlation: Floats,
    stale: bool,
    present: Bools,
    precision: Floats,
    pull: Floats,
) -> bool:
    """Fill `pull` (m,) with R⁻¹s over the row's outputs, and say whether it has any.

    `present` and `precision` are kept from the row before, unless `stale` or the outputs differ.
    """
    m, some = len(present), False
    for j in range(m):
        here = not np.isnan(standard[j, row])
        stale, some = stale or here != present[j], some or here
        present[j] = here
    if stale:
        invert(correlation, present, precision)
    for i in range(m):
        total = 0.0
        for j in range(m):
            if present[j]:
                total += precision[i, j] * standard[j, row]
        pull[i] = total
    return some


@kernel
def _adjust(rows: _ChartRows, standard: Floats, correlation: Floats, adjusted: Floats) -> None:
    """Write Hawkins' variables (m, R): each output's standardised error when regressed on the others."""
    m = len(standard)
    present, precision, pull = np.zeros(m, np.bool_), np.zeros((m, m)), np.zeros(m)
    for run in range(len(rows.unit)):
        matrices = correlation[rows.unit[run]]
        for row in range(rows.starts[run], rows.starts[run + 1]):
            mode, stale = _mode(rows, run, row, len(matrices))
            _pull(standard, row, matrices[mode], stale, present, precision, pull)
            for j in range(m):
                if present[j]:
                    adjusted[j, row] = pull[j] / np.sqrt(precision[j, j])


@kernel
def _mode(rows: _ChartRows, run: int, row: int, modes: int) -> tuple[int, bool]:
    """The row's mode, and whether its correlation is another than the last row's."""
    changed = row == rows.starts[run] or rows.mode[row] != rows.mode[row - 1]
    return min(int(rows.mode[row]), modes - 1), changed  # a row of an unknown mode has no scores


@kernel
def _mewma(
    rows: _ChartRows,
    standard: Floats,
    correlation: Floats,
    root: Floats,
    lambda_: float,
    limit: float,
    state: _Sums,
    value: Array,
    blame: Array,
) -> None:
    """R^(1/2) times the pull whitens a row, with an absent output at what the others imply for it."""
    m, gain = len(standard), np.sqrt(lambda_ * (2.0 - lambda_))
    present, precision, pull = np.zeros(m, np.bool_), np.zeros((m, m)), np.zeros(m)
    for run in range(len(rows.unit)):
        unit = rows.unit[run]
        matrices, smoothed = correlation[unit], state.upper[unit]
        for row in range(rows.starts[run], rows.starts[run + 1]):
            if rows.marks[row] & (RESET | GAP):
                smoothed.fill(0.0)
            mode, stale = _mode(rows, run, row, len(matrices))
            if not _pull(standard, row, matrices[mode], stale, present, precision, pull):
                continue
            total = 0.0
            for i in range(m):
                white = 0.0
                for j in range(m):
                    white += root[unit, mode, i, j] * pull[j]
                smoothed[i] = (1.0 - lambda_) * smoothed[i] + gain * white
                total += smoothed[i] ** 2
            value[row] = total
            if value[row] > limit:
                for i in range(m):
                    pull[i] = 0.0
                    if present[i]:
                        for j in range(m):
                            pull[i] += root[unit, mode, i, j] * smoothed[j]
                accuse(precision, pull, limit, blame, row)
