"""Each unit's own least squares in the frame's coordinates, and a screen for grossly odd units."""

from dataclasses import dataclass

import numpy as np

from fleetwatch.core.arrays import Bools, Floats
from fleetwatch.models.batched import MAD_TO_DEVIATION, diagonal, invert, symmetric, trace, transposed
from fleetwatch.models.moments import Moments, PerUnit

# Where a unit's inputs never varied, its slope is the pooled one, with a variance so large that it has no
# weight anywhere. This is that weight, as a share of what the unit knows about an average direction.
_UNSEEN = 1e-9  # a ridge, as a share of the scatter, for directions in which a unit never moved
_OVER_ROUNDING = 100.0  # a ridge this far above the rounding makes its directions count as unseen
_FEWEST_TO_SCREEN = 5  # units, for a median to say which are odd
_MOST_TO_SCREEN = 2000  # more would not move those medians
# A unit is odd only far past what healthy ones reach, since setting sound units aside narrows the limits.
_ODD_NOISE = 4.0  # robust deviations of the log variance
_LEAST_NOISE_RATIO = 4.0  # of variances, in a fleet whose units are much alike
_ODD_SLOPES = 40.0  # times the usual squared distance; more in a small fleet


@dataclass
class OwnRegression(PerUnit):
    """Given a unit's noise Σ, `slopes` is matrix normal with row covariance `variance` and column one Σ."""

    slopes: Floats  # (N, n, m)
    variance: Floats  # (N, n, n)
    residual: Floats  # (N, m, m) scatter about the unit's own fit
    dof: Floats  # (N,) before the slopes are fitted
    rank: Floats  # (N,) directions in which the inputs varied

    @property
    def residual_dof(self) -> Floats:
        return np.maximum(self.dof - self.rank, 0.0)


def _ridge(scatter: Floats) -> Floats:
    """(N,) Terms that are nearly twins can leave a scatter with negative eigenvalues, from rounding alone."""
    size = scatter.shape[1]
    ridge = _UNSEEN * (trace(scatter) / max(size, 1) + 1.0)
    try:
        np.linalg.cholesky(scatter + 0.5 * ridge[:, None, None] * np.eye(size))
    except np.linalg.LinAlgError:
        rounding = -np.linalg.eigvalsh(scatter)[:, 0]
        return np.where(rounding > 0.5 * ridge, _OVER_ROUNDING * rounding, ridge)
    return ridge


def regress(moments: Moments, inputs: int) -> OwnRegression:
    """Solve Gxx b = Gxy for every unit."""
    xx, xy = moments.scatter[:, :inputs, :inputs], np.ascontiguousarray(moments.scatter[:, :inputs, inputs:])
    weight = _ridge(xx)
    known = xx + weight[:, None, None] * np.eye(inputs)
    variance = invert(known)[0]
    slopes = variance @ xy
    # The scatter about the computed slopes, which unlike Gyy − Gyx b is second order in their error.
    residual = moments.scatter[:, inputs:, inputs:] + transposed(slopes) @ (known @ slopes - 2.0 * xy)
    rank = np.rint(inputs - weight * trace(variance))
    return OwnRegression(slopes, variance, symmetric(residual), moments.dof, np.minimum(rank, moments.dof))


@dataclass
class Screen:
    """Medians of a fleet, against which a unit's noise or slopes can be grossly out."""

    noise: Floats  # (m,) the typical variance
    noise_ratio: Floats  # (m,) the multiple of it that the spread between units allows
    slopes: Floats  # (n, m)
    slope_variance: Floats  # (n, m) between units
    slope_ratio: float


def find_screen(moments: Moments, own: OwnRegression) -> Screen | None:
    """None when the fleet is too small to tell who is odd, or would lose a direction with its odd units."""
    inputs, outputs = own.slopes.shape[1:]
    informed = np.flatnonzero(own.dof >= max(np.median(own.dof), 1.0))[:_MOST_TO_SCREEN]
    if np.count_nonzero(own.dof) < _FEWEST_TO_SCREEN:
        return None
    if len(informed) < _FEWEST_TO_SCREEN:
        informed = np.argsort(-own.dof, kind="stable")[:_FEWEST_TO_SCREEN]
    best = own.take(informed)
    fitted = best.residual_dof >= 1
    dof = np.where(fitted, best.residual_dof, best.dof)
    scatter = np.where(fitted[:, None], diagonal(best.residual), diagonal(moments.scatter)[informed, inputs:])
    variance = scatter / (dof * (1 - 2 / (9 * dof)) ** 3)[:, None]
    noise, ratio = np.ones(outputs), np.full(outputs, np.inf)
    for j in np.flatnonzero((variance > 1e-12).any(axis=0)):
        middle, deviation = _median_and_deviation(np.log(variance[variance[:, j] > 1e-12, j]))
        noise[j], ratio[j] = np.exp(middle), max(np.exp(_ODD_NOISE * deviation), _LEAST_NOISE_RATIO)
    slopes, deviation = _median_and_deviation(best.slopes)
    screen = Screen(noise, ratio, slopes, deviation**2, _ODD_SLOPES * (1 + 10 / len(informed)))

    keep = _ordinary(moments, own, screen)
    pooled = np.tensordot(keep.astype(float), moments.scatter, 1)
    values = np.linalg.eigvalsh(pooled)
    enough = own.dof[keep].sum() >= inputs + outputs + 2 and values[0] > 1e-12 * values[-1]
    return screen if enough else None


def _median_and_deviation(values: Floats) -> tuple[Floats, Floats]:
    middle = np.median(values, axis=0)
    return middle, MAD_TO_DEVIATION * np.median(np.abs(values - middle), axis=0)


def _ordinary(moments: Moments, own: OwnRegression, screen: Screen) -> Bools:
    inputs = own.slopes.shape[1]
    dof = np.maximum(own.residual_dof, 1.0)[:, None]
    variance = diagonal(own.residual) / dof
    by_chance = (1 - 2 / (9 * dof) + 5.5 * np.sqrt(2 / (9 * dof))) ** 3  # Wilson and Hilferty's χ² quantile
    loud = variance > screen.noise * np.maximum(by_chance, screen.noise_ratio)
    xx, away = moments.scatter[:, :inputs, :inputs], own.slopes - screen.slopes
    expected = np.maximum(own.rank, 1.0)[:, None] * screen.noise + diagonal(xx) @ screen.slope_variance
    steep = np.einsum("inm,inm->im", away, xx @ away) > screen.slope_ratio * expected
    return np.asarray(~(loud | steep).any(axis=1) & (own.dof > 0))


def screened(moments: Moments, own: OwnRegression, screen: Screen | None) -> OwnRegression:
    """The units that the shared fit learns from."""
    keep = own.dof > 0 if screen is None else _ordinary(moments, own, screen)
    return own if keep.all() else own.take(keep)
