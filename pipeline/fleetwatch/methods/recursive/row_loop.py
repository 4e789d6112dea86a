"""The row loop behind `RecursiveWatcher`: restart, predict, score, learn.

The shift monitor smooths a learned row's recursive residual, and any other row's plain error. That EWMA is
a sum of independent noise, of variance v σ², and of −gᵀ(β̂ − β), where the exposure g smooths the terms of
the rows that were not learned. Its variance is therefore σ² (v + gᵀ(XᵀX)⁻¹g).
"""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Array, Bools, Floats, Ints
from fleetwatch.core.jit import helper, kernel
from fleetwatch.core.status import NO_MODEL, PARTIAL, STARTING
from fleetwatch.methods.recursive.estimator import (
    RecursiveFit,
    learn,
    noise,
    project,
    record_size,
    settled,
    solve,
    unpack,
)
from fleetwatch.monitors.hotelling import accuse, invert
from fleetwatch.monitors.jumps import ROWS as JUMP_ROWS
from fleetwatch.monitors.series import BASELINE, EXCLUDED, GAP, RESET, SHIFT_GAIN

# When a regression learns: on BASELINE rows, on its first rows, always, or until its error settles.
ON_BASELINE, ON_FIRST_ROWS, ALWAYS, UNTIL_SETTLED = range(4)
FIRST_ROWS = 200  # that the predictive fit learns from when no baseline is given
TABLE_DOF = 128  # limits are exact up to this; past it they are nearly linear in 1/ν
_LARGEST = 1e30  # keeps T² finite in float32


class RecursiveState(NamedTuple):
    """The watcher's state. Every array starts with the axes (units, modes)."""

    fit: Floats  # (record,) see `RecursiveFit`
    exposure: Floats  # (m, q) g
    variance: Floats  # (m,) v
    average: Floats  # (m,) the EWMA
    former_fit: Floats  # (record,) the fit before the last reset
    jump_terms: Floats  # (m, q) the sum of the terms since that reset
    jump_errors: Floats  # (m,) and of the former fit's errors
    jump_rows: Floats  # that the jump still needs
    stale: Floats  # 1 when the fit is to be learned again from the next baseline
    granted: Floats  # rows that count as baseline, because an incident was accepted outside any
    reset_time: Ints  # as its bits

    @classmethod
    def blank(cls, units: int, modes: int, m: int, q: int) -> "RecursiveState":
        def zeros(*shape: int) -> Floats:
            return np.zeros((units, modes, *shape))

        return cls(
            fit=zeros(record_size(m, q)),
            exposure=zeros(m, q),
            variance=zeros(m),
            average=zeros(m),
            former_fit=zeros(record_size(m, q)),
            jump_terms=zeros(m, q),
            jump_errors=zeros(m),
            jump_rows=zeros(),
            stale=zeros(),
            granted=zeros(),
            reset_time=np.zeros((units, modes), np.int64),
        )


class _Shift(NamedTuple):
    """Views of one unit's shift monitor in one mode."""

    exposure: Floats
    variance: Floats
    average: Floats


class RecursiveRows(NamedTuple):
    """The arrays of a `Series`."""

    unit: Ints
    starts: Ints
    time: Ints  # the bits of either kind of time
    z: Floats
    mode: Array
    marks: Array
    accepted: Array  # bool


class RecursiveResults(NamedTuple):
    """The arrays of `Scores`, with NaN floats and no blame to begin with, and room for finished jumps."""

    status: Array
    t2: Array
    limit: Array
    residual: Floats
    deviation: Floats
    blame: Array
    student: Floats  # (m, R) or (m, 0)
    dof: Floats  # the same shape
    path: Floats
    jump_keys: Ints  # (J, 3) unit, mode and the time's bits
    jumps: Floats  # (J, 2, m) sizes and standard errors


class _Row(NamedTuple):
    """What is known of the row at hand, by output."""

    x: Floats  # (q,)
    y: Floats
    taught: Bools
    scored: Bools
    error: Floats  # measured less expected
    leverage: Floats  # xᵀ(XᵀX)⁻¹x
    overlap: Floats  # gᵀ(XᵀX)⁻¹x
    exposure: Floats  # gᵀ(XᵀX)⁻¹g
    solved: Floats  # (q,) scratch
    solved_exposure: Floats  # (q,) scratch


class _Noise(NamedTuple):
    """The fit's noise, kept from row to row while nothing changes it."""

    deviation: Floats
    varies: Bools
    correlation: Floats
    precision: Floats  # over the scored outputs
    judged: Floats  # (m,) scratch: the vector whose T² is taken
    pull: Floats  # (m,) scratch: precision · judged


@kernel
def watch(
    policy: int, limits: Floats, memory: RecursiveState, rows: RecursiveRows, out: RecursiveResults
) -> int:
    """Score and learn every row, and return the number of jumps finished. See `_limit` for `limits`."""
    m = len(out.residual)
    q = len(rows.z) - m + 1
    now, spread = _room(m, q)
    coefficients, finished = np.zeros((m, q)), 0
    for run in range(len(rows.unit)):
        unit, mode, changed = rows.unit[run], np.int64(0), True
        fit, shift = unpack(memory.fit[unit, mode], m, q), _shift(memory, unit, mode)
        for row in range(rows.starts[run], rows.starts[run + 1]):
            marks = rows.marks[row]
            for each in range(memory.fit.shape[1] if marks & (RESET | GAP) else 0):
                _empty(_shift(memory, unit, each))
            if marks & RESET:
                _reset(policy, memory, unit, rows.time[row])
                if rows.accepted[row]:
                    _accept(policy, memory, unit, marks)
                changed = True
            if out.status[row] > PARTIAL:
                continue
            if rows.mode[row] != mode:
                mode, changed = np.int64(rows.mode[row]), True
                fit, shift = unpack(memory.fit[unit, mode], m, q), _shift(memory, unit, mode)
            eligible = policy != ON_BASELINE or (marks & BASELINE) != 0
            if memory.granted[unit, mode] > 0.0:
                memory.granted[unit, mode] -= 1.0
                eligible = True
            learning = eligible and (marks & EXCLUDED) == 0
            if learning and memory.stale[unit, mode] > 0.0:
                memory.stale[unit, mode], changed = 0.0, True
                memory.fit[unit, mode].fill(0.0)
                _empty(shift)
            teaches = _take_row(rows.z, row, learning, fit.frozen, now)
            if memory.jump_rows[unit, mode] > 0.0:
                finished += _follow_jump(memory, unit, mode, now, spread, out, finished)
                changed = True
            scored, other_outputs = _predict(fit, shift, now)
            changed = changed or other_outputs
            if scored < m:
                out.status[row] = PARTIAL if scored else STARTING if eligible else NO_MODEL
            if scored and changed:
                noise(fit, spread.deviation, spread.varies, spread.correlation)
                invert(spread.correlation, now.scored, spread.precision)
                changed = False
            if scored:
                _score(fit, shift, now, spread, limits, out, row)
            if teaches:
                _teach(policy, fit, shift, now)
                changed = True
            if out.path.shape[2] > 0:
                solve(fit, coefficients)
                for j, i in np.ndindex(m, q):
                    out.path[j, i, row] = coefficients[j, i]
    return finished


@kernel
def _room(m: int, q: int) -> tuple[_Row, _Noise]:
    now = _Row(
        x=np.ones(q),  # the first term is the intercept
        y=np.zeros(m),
        taught=np.zeros(m, np.bool_),
        scored=np.zeros(m, np.bool_),
        error=np.zeros(m),
        leverage=np.zeros(m),
        overlap=np.zeros(m),
        exposure=np.zeros(m),
        solved=np.zeros(q),
        solved_exposure=np.zeros(q),
    )
    spread = _Noise(
        deviation=np.zeros(m),
        varies=np.zeros(m, np.bool_),
        correlation=np.zeros((m, m)),
        precision=np.zeros((m, m)),
        judged=np.zeros(m),
        pull=np.zeros(m),
    )
    return now, spread


@kernel
def _shift(memory: RecursiveState, unit: int, mode: int | np.int64) -> _Shift:
    return _Shift(memory.exposure[unit, mode], memory.variance[unit, mode], memory.average[unit, mode])


@helper
def _empty(shift: _Shift) -> None:
    for j in range(len(shift.average)):
        shift.variance[j] = shift.average[j] = 0.0
        for i in range(shift.exposure.shape[1]):
            shift.exposure[j, i] = 0.0


@helper
def _take_row(z: Floats, row: int, learning: bool, frozen: Floats, now: _Row) -> bool:
    """Copy a row into `now`, and say whether any output is to learn from it."""
    inputs, teaches = len(now.x) - 1, False
    for i in range(inputs):
        now.x[1 + i] = z[i, row]
    for j in range(len(now.y)):
        now.y[j] = z[inputs + j, row]
        now.taught[j] = learning and frozen[j] == 0.0 and not np.isnan(now.y[j])
        teaches = teaches or now.taught[j]
    return teaches


@kernel
def _reset(policy: int, memory: RecursiveState, unit: int, time: int) -> None:
    """In each mode, set the fit aside to measure the jump, and restart as the policy says."""
    _, modes, m, q = memory.jump_terms.shape
    memory.jump_terms[unit].fill(0.0)
    memory.jump_errors[unit].fill(0.0)
    for mode in range(modes):
        record = memory.fit[unit, mode]
        for i in range(len(record)):
            memory.former_fit[unit, mode, i] = record[i]
        fit, ready = unpack(record, m, q), False
        for j in range(m):
            if fit.fits[j] > 0.0:
                ready, fit.frozen[j] = True, 1.0
        memory.jump_rows[unit, mode] = JUMP_ROWS if ready else 0
        memory.reset_time[unit, mode] = time
        if policy == ON_BASELINE:
            memory.stale[unit, mode] = 1.0
        elif policy != ON_FIRST_ROWS or not ready:
            record.fill(0.0)


@kernel
def _accept(policy: int, memory: RecursiveState, unit: int, marks: int) -> None:
    """After an accepted incident, learn again even where a reset alone would keep the fit."""
    for mode in range(memory.stale.shape[1]):
        if policy == ON_FIRST_ROWS:
            memory.stale[unit, mode] = 1.0
        elif policy == ON_BASELINE and not marks & BASELINE:
            memory.granted[unit, mode] = FIRST_ROWS


@kernel
def _follow_jump(
    memory: RecursiveState,
    unit: int,
    mode: np.int64,
    now: _Row,
    spread: _Noise,
    out: RecursiveResults,
    slot: int,
) -> int:
    """Add the row's error under the former fit. After the last one, write the jump and return 1.

    The mean of T errors at mean terms x̄ has variance σ² (1/T + x̄ᵀ(XᵀX)⁻¹x̄).
    """
    m, q = len(now.y), len(now.x)
    former = unpack(memory.former_fit[unit, mode], m, q)
    terms, errors = memory.jump_terms[unit, mode], memory.jump_errors[unit, mode]
    for j in range(m):
        if not np.isnan(now.y[j]):
            project(former.factor, former.peak, int(former.leader[j]), now.x, now.solved)
            errors[j] += now.y[j]
            for i in range(q):
                terms[j, i] += now.x[i]
                errors[j] -= now.solved[i] * former.target[j, i]
    memory.jump_rows[unit, mode] -= 1.0
    if memory.jump_rows[unit, mode] > 0.0:
        return 0
    noise(former, spread.deviation, spread.varies, spread.correlation)
    for j in range(m):
        count = terms[j, 0]  # the sum of the intercept's ones
        if count > 0.0 and former.fits[j] > 0.0:
            leverage, _ = project(former.factor, former.peak, int(former.leader[j]), terms[j], now.solved)
            out.jumps[slot, 0, j] = errors[j] / count
            out.jumps[slot, 1, j] = spread.deviation[j] * np.sqrt(count + leverage) / count
    out.jump_keys[slot, 0], out.jump_keys[slot, 1] = unit, mode
    out.jump_keys[slot, 2] = memory.reset_time[unit, mode]
    return 1


@helper
def _predict(fit: RecursiveFit, shift: _Shift, now: _Row) -> tuple[int, bool]:
    """Fill in `now`. Returns how many outputs can be scored, and whether they differ from last time."""
    m, q = fit.target.shape
    count, differ = 0, False
    for c in range(m):
        if fit.leader[c] != c:
            continue
        leverage, novel = project(fit.factor, fit.peak, c, now.x, now.solved)
        exposure, overlap = 0.0, 0.0
        if shift.exposure[c, 0] > 0.0:
            exposure, _ = project(fit.factor, fit.peak, c, shift.exposure[c], now.solved_exposure)
            for i in range(q):
                if fit.factor[c, i, i] > 0.0:
                    overlap += now.solved[i] * now.solved_exposure[i] / fit.factor[c, i, i]
        for j in range(c, m):
            if fit.leader[j] == c:
                error = now.y[j]
                for i in range(q):
                    error -= now.solved[i] * fit.target[j, i]
                now.error[j], now.leverage[j] = error, leverage
                now.exposure[j], now.overlap[j] = exposure, overlap
                scored = fit.fits[j] > 0.0 and not np.isnan(error) and not (novel and now.taught[j])
                differ = differ or scored != now.scored[j]
                now.scored[j] = scored
                count += scored
    return count, differ


@helper
def _score(
    fit: RecursiveFit,
    shift: _Shift,
    now: _Row,
    spread: _Noise,
    limits: Floats,
    out: RecursiveResults,
    row: int,
) -> None:
    m, q = fit.target.shape
    judged, gain, decay = spread.judged, SHIFT_GAIN, 1.0 - SHIFT_GAIN
    noisy, dof = 0, np.inf
    for j in range(m):
        judged[j] = 0.0
        if now.scored[j]:
            noisy, dof = noisy + spread.varies[j], min(dof, fit.dof[j])
            judged[j] = now.error[j] / (spread.deviation[j] * np.sqrt(1.0 + now.leverage[j]))
            out.residual[j, row] = out.deviation[0, j, row] = now.error[j]
            if out.student.shape[1] > 0:
                out.student[j, row], out.dof[j, row] = judged[j], fit.dof[j]
    limit = _limit(limits, max(noisy, 1), dof)
    out.limit[0, row] = out.limit[1, row] = limit
    out.t2[0, row] = _judge(spread, limit, out.blame[0], row)
    for j in range(m):
        if fit.fits[j] == 0.0:
            continue
        inflation = np.sqrt(1.0 + now.leverage[j])
        error = now.error[j]
        if not now.scored[j]:
            # What the other outputs imply stands in, so that correlated averages stay in step.
            error = 0.0
            for k in range(m):
                error += spread.correlation[j, k] * spread.pull[k]
            error *= spread.deviation[j] * inflation
        if now.taught[j]:
            # Learning this row moves part of the fit's error into the independent noise.
            error /= inflation
            fresh = (gain + decay * now.overlap[j] / inflation) ** 2
        else:
            fresh = gain * gain
        variance = (
            decay * decay * (shift.variance[j] + now.exposure[j])
            + 2.0 * gain * decay * now.overlap[j] / (inflation if now.taught[j] else 1.0)
            + gain * gain * (1.0 if now.taught[j] else inflation * inflation)
        )
        for i in range(q):
            shift.exposure[j, i] = decay * shift.exposure[j, i] + (0.0 if now.taught[j] else gain * now.x[i])
        shift.variance[j] = decay * decay * shift.variance[j] + fresh
        shift.average[j] = decay * shift.average[j] + gain * error
        if now.scored[j]:
            out.deviation[1, j, row] = shift.average[j]
            judged[j] = shift.average[j] / (spread.deviation[j] * np.sqrt(variance))
    out.t2[1, row] = _judge(spread, limit, out.blame[1], row)


@helper
def _judge(spread: _Noise, limit: float, blame: Array, row: int) -> float:
    t2 = 0.0
    for i in range(len(spread.judged)):
        pull = 0.0
        for j in range(len(spread.judged)):
            pull += spread.precision[i, j] * spread.judged[j]
        spread.pull[i] = pull
        t2 += pull * spread.judged[i]
    if np.float32(t2) > np.float32(limit):
        accuse(spread.precision, spread.judged, limit, blame, row)
    return min(t2, _LARGEST)


@helper
def _limit(limits: Floats, outputs: int, dof: float) -> float:
    """T² on k outputs is dof/ν · k F(k, ν), with ν = dof − k + 1.

    `limits[k − 1]` holds the quantiles of k F at ν = 1 … N, then at N/ν = (N − 1)/N … 0, for N = TABLE_DOF.
    """
    nu = dof - outputs + 1.0
    place = nu - 1.0 if nu <= TABLE_DOF else 2 * TABLE_DOF - 1 - TABLE_DOF * TABLE_DOF / nu
    below = min(int(place), 2 * TABLE_DOF - 2)
    low, high = limits[outputs - 1, below], limits[outputs - 1, below + 1]
    return float(dof / nu * (low + (place - below) * (high - low)))


@helper
def _teach(policy: int, fit: RecursiveFit, shift: _Shift, now: _Row) -> None:
    learn(fit, now.x, now.y, now.taught, now.solved, now.error)
    for j in range(len(now.y)):
        if not now.taught[j] or fit.fits[j] == 0.0:
            continue
        if fit.fits[j] == 1.0:
            _empty(shift)  # an output joins, and the averages must all span the same rows
        if policy == ON_FIRST_ROWS:
            fit.frozen[j] = fit.rows[j] >= FIRST_ROWS
        elif policy == UNTIL_SETTLED:
            fit.frozen[j] = settled(fit, j) if fit.leader[j] == j else fit.frozen[int(fit.leader[j])]
