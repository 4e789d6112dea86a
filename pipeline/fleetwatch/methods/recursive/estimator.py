"""Least squares one row at a time, by Gentleman's Givens rotations without square roots.

With X the rows learned so far (q = n + 1 terms, the intercept first), XᵀX = Uᵀ D U for a unit upper
triangle U, and an output's coefficients solve U β = θ. A term with D = 0 has so far been constant or a
combination of earlier terms, and is left out until a row shows otherwise.

Outputs that were present in the same rows form a cohort and share one U and D, so complete data cost one
regression, and an output with holes still gets the exact fit to the rows that it has.
"""

from typing import NamedTuple

import numpy as np

from fleetwatch.core.arrays import Bools, Floats
from fleetwatch.core.jit import kernel

START_ROWS = 20  # before the first prediction, as in Stijns
WINDOW = 10  # fits in each of the two means that the hybrid switch compares
_SETTLED = 0.05  # the change between those means under which it stops learning, likewise
_ROUNDING = 1e-10  # a difference this small beside a column's largest value is no signal
_TWINS = 1e-8  # the share of its variance that an output always keeps to itself


class RecursiveFit(NamedTuple):
    """Views into the flat record of one unit's regression in one mode. Zeros mean no rows."""

    factor: Floats  # (m, q, q) at each cohort's leader: D on the diagonal, U above it
    target: Floats  # (m, q) θ
    scatter: Floats  # (m, m) Σ w wᵀ of the recursive residuals, with 0 for an absent output
    rmse: Floats  # (m, 2 WINDOW) a ring of the latest fits' errors
    leader: Floats  # (m,) the first output of the same cohort
    rows: Floats  # (m,)
    dof: Floats  # (m,) rows less the terms in use
    fits: Floats  # (m,) fits since the start-up ended; positive once the output can be scored
    frozen: Floats  # (m,) 1 once the output has stopped learning
    peak: Floats  # (q + m,) the largest size of each term and output


def record_size(outputs: int, terms: int) -> int:
    return outputs * (terms * terms + terms + outputs + 2 * WINDOW + 6) + terms


@kernel
def unpack(record: Floats, m: int, q: int) -> RecursiveFit:
    a = m * q * q
    b = a + m * q
    c = b + m * m
    d = c + m * 2 * WINDOW
    return RecursiveFit(
        record[:a].reshape((m, q, q)),
        record[a:b].reshape((m, q)),
        record[b:c].reshape((m, m)),
        record[c:d].reshape((m, 2 * WINDOW)),
        record[d : d + m],
        record[d + m : d + 2 * m],
        record[d + 2 * m : d + 3 * m],
        record[d + 3 * m : d + 4 * m],
        record[d + 4 * m : d + 5 * m],
        record[d + 5 * m :],
    )


@kernel
def project(factor: Floats, peak: Floats, cohort: int, x: Floats, solved: Floats) -> tuple[float, bool]:
    """Fill `solved` (q,) with U⁻ᵀx, whose product with θ is the prediction at `x` (q,).

    Returns the leverage xᵀ(XᵀX)⁻¹x over the terms in use, and whether `x` would raise the rank.
    """
    leverage, novel = 0.0, False
    for i in range(len(x)):
        rest = x[i]
        for k in range(i):
            rest -= solved[k] * factor[cohort, k, i]
        if factor[cohort, i, i] > 0.0:
            solved[i] = rest
            leverage += rest * rest / factor[cohort, i, i]
        else:
            solved[i] = 0.0
            novel = novel or abs(rest) > _ROUNDING * peak[i]
    return leverage, novel


@kernel
def learn(fit: RecursiveFit, x: Floats, y: Floats, taught: Bools, work: Floats, w: Floats) -> None:
    """Add the row `x` (q,), `y` (m,) for the outputs marked `taught`. `work` (q,) is scratch.

    Fills `w` (m,) with the recursive residuals (y − xᵀβ) / √(1 + xᵀ(XᵀX)⁻¹x) of the fit before this row:
    0 for an output that is not taught, and for a row that raises the rank.
    """
    m, q = fit.target.shape
    factor, target, leader, peak = fit.factor, fit.target, fit.leader, fit.peak
    for j in range(m):
        w[j] = y[j] if taught[j] else 0.0
        peak[q + j] = max(peak[q + j], abs(w[j]))
        old = int(leader[j])
        if taught[j] != taught[old]:
            for a in range(q):
                for b in range(a, q):
                    factor[j, a, b] = factor[old, a, b]
            for other in range(j, m):
                if leader[other] == old and taught[other] == taught[j]:
                    leader[other] = j
    for i in range(q):
        peak[i] = max(peak[i], abs(x[i]))
    for c in range(m):
        if leader[c] != c or not taught[c]:
            continue
        for i in range(q):
            work[i] = x[i]
        weight = 1.0
        for i in range(q):
            pivot, before = work[i], factor[c, i, i]
            if weight == 0.0 or (before == 0.0 and abs(pivot) <= _ROUNDING * peak[i]):
                continue
            after = before + weight * pivot * pivot
            keep, gain = before / after, weight * pivot / after
            factor[c, i, i] = after
            weight *= keep
            for k in range(i + 1, q):
                factor[c, i, k], work[k] = _rotate(factor[c, i, k], work[k], pivot, keep, gain)
            for j in range(c, m):
                if leader[j] == c:
                    target[j, i], w[j] = _rotate(target[j, i], w[j], pivot, keep, gain)
        for j in range(c, m):
            if leader[j] == c:
                w[j] *= np.sqrt(weight)
                fit.rows[j] += 1.0
                fit.dof[j] += weight > 0.0
    for i in range(m):
        for j in range(m):
            fit.scatter[i, j] += w[i] * w[j]
        if taught[i] and fit.rows[i] >= START_ROWS and fit.dof[i] > m:
            fit.rmse[i, int(fit.fits[i]) % (2 * WINDOW)] = np.sqrt(fit.scatter[i, i] / fit.rows[i])
            fit.fits[i] += 1.0


@kernel
def _rotate(stored: float, new: float, pivot: float, keep: float, gain: float) -> tuple[float, float]:
    rest = new - pivot * stored
    # The two forms are equal. The first keeps a constant exactly, but cancels when the new row dominates.
    return (stored + gain * rest if keep >= 0.5 else keep * stored + gain * new), rest


@kernel
def settled(fit: RecursiveFit, output: int) -> bool:
    """Is the mean RMSE of the last ten fits within 5% of the ten before, in all of `output`'s cohort?"""
    m, q = fit.target.shape
    fits = int(fit.fits[output])
    if fits < 2 * WINDOW:
        return False
    for j in range(m):
        if fit.leader[j] == fit.leader[output]:
            earlier, later = 0.0, 0.0
            for age in range(WINDOW):
                earlier += fit.rmse[j, (fits + age) % (2 * WINDOW)]
                later += fit.rmse[j, (fits + WINDOW + age) % (2 * WINDOW)]
            if abs(later - earlier) > _SETTLED * earlier + _ROUNDING * fit.peak[q + j]:
                return False
    return True


@kernel
def noise(fit: RecursiveFit, deviation: Floats, varies: Bools, correlation: Floats) -> None:
    """Fill the residuals' standard `deviation` (m,), which outputs have noise (m,), and `correlation` (m, m).

    A floor at the size of rounding keeps the matrix positive definite with constant and twin sensors, so
    that their first real movement gives a large T². The deviation is NaN during an output's start-up.
    """
    m, q = fit.target.shape
    for i in range(m):
        floor = fit.dof[i] * (_ROUNDING * fit.peak[q + i]) ** 2 + 1e-100
        varies[i] = fit.scatter[i, i] > floor
        deviation[i] = np.sqrt(fit.scatter[i, i] + floor)
        for j in range(i):
            shared = (1.0 - _TWINS) * fit.scatter[i, j] / (deviation[i] * deviation[j])
            correlation[i, j] = correlation[j, i] = shared
        correlation[i, i] = 1.0
    for i in range(m):
        deviation[i] = deviation[i] / np.sqrt(fit.dof[i]) if fit.fits[i] > 0.0 else np.nan


@kernel
def solve(fit: RecursiveFit, coefficients: Floats) -> None:
    """Fill `coefficients` (m, q): 0 for a term that is left out, NaN during an output's start-up."""
    m, q = fit.target.shape
    for j in range(m):
        cohort = int(fit.leader[j])
        for i in range(q - 1, -1, -1):
            value = fit.target[j, i]
            for k in range(i + 1, q):
                value -= fit.factor[cohort, i, k] * coefficients[j, k]
            coefficients[j, i] = value if fit.fits[j] > 0.0 else np.nan


@kernel
def describe(records: Floats, coefficients: Floats, deviation: Floats, correlation: Floats) -> None:
    """`solve` and `noise` for N `records`, into arrays (N, m, q), (N, m) and (N, m, m)."""
    count, m, q = coefficients.shape
    varies = np.empty(m, np.bool_)
    for index in range(count):
        fit = unpack(records[index], m, q)
        solve(fit, coefficients[index])
        noise(fit, deviation[index], varies, correlation[index])
