"""Hotelling's T² of one unit's estimates against its peers', when every unit has an error of its own.

Estimates are fᵢ ~ N(μ, B + Vᵢ): B is the spread between units and Vᵢ the sampling error. They are whitened by
B + Vᵢ and then studentised by the scatter of the other whitened units, as Hartung and Knapp do in
meta-analysis. With equal Vᵢ that is the exact leave-one-out F test, however wrong B and Vᵢ are.

Shapes: C comparisons of d traits each, side by side, for N units.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fleetwatch.core.arrays import Bools, Floats
from fleetwatch.models.batched import (
    MAD_TO_DEVIATION,
    compose,
    diagonal,
    invert,
    spectrum,
    transposed,
    whiten,
)
from fleetwatch.models.conditioning import StoredArrays

FEWEST_PEERS = 3  # fewer have no majority to differ from
_GROSS = np.log(1e-4)  # a unit less likely than this is no one's peer
_ROUNDS = 6  # of setting gross units aside; it ends sooner once hardly any change sides


@dataclass
class Traits:
    values: Floats  # (C, N, d)
    variance: Floats  # (C, N, d, d) sampling error; huge in the directions that were not measured
    measured: Floats  # (C, N) how many directions were
    dof: Floats  # (N,) behind the scale of `variance`

    def singly(self, measured: Bools) -> "Traits":
        """One comparison for each trait, given which of them (C, N, d) were measured."""
        count = self.values.shape[1]
        values, variance, known = (
            transposed(part).reshape(-1, count)
            for part in (self.values, diagonal(self.variance), measured.astype(float))
        )
        return Traits(values[..., None], variance[..., None, None], known, self.dof)


@dataclass
class Spread(StoredArrays):
    centre: Floats  # (C, d) μ
    error: Floats  # (C, d, d) of μ
    between: Floats  # (C, d, d) B plus its standard error, so that a precise unit is not held to a guess
    white: Floats  # (C, d, d) the inverse root of the whitened peers' scatter
    peers: Bools  # (C, N) the units that all this was learned from


def learn_spread(traits: Traits) -> Spread:
    """Start from the units near the median, then take in all who are not grossly unlike those taken."""
    usable = traits.measured == traits.values.shape[2]
    peers = _core(traits, usable)
    for _ in range(_ROUNDS):
        spread = _spread(traits, peers)
        wanted = usable & ~(compare(traits, spread, peers)[0] < _GROSS)
        wanted = np.where((wanted.sum(axis=1) > FEWEST_PEERS)[:, None], wanted, peers)
        # One unit in hundreds, on the edge of gross, moves nothing.
        if (wanted != peers).sum(axis=1).max() <= peers.shape[1] // 400:
            break
        peers = wanted
    return spread


def compare(traits: Traits, spread: Spread, inside: Bools) -> tuple[Floats, Floats]:
    """The log p-values (C, N), NaN without a test, and each trait's distance in deviations (C, N, d).

    A unit that is `inside` (C, N) the peers is compared with the others.
    """
    size = traits.values.shape[2]
    others = spread.peers.sum(axis=1)[:, None] - inside
    own = spread.between[:, None] + traits.variance
    total = own + np.where(inside & (others > 0), -1.0, 1.0)[..., None, None] * spread.error[:, None]
    away = traits.values - spread.centre[:, None]
    studentised = whiten(total, away) @ spread.white
    share = np.einsum("cnd,cnd->cn", studentised, studentised)
    share = share / np.where(inside, np.maximum(1.0 - share, 1e-12), 1.0)
    peer_dof = np.maximum(others - size, 1.0)
    sampling = np.einsum("cnd->cn", diagonal(traits.variance) / diagonal(own)) / size
    dof = 1.0 / (1.0 / peer_dof + sampling**2 / traits.dof)
    log_p = log_tail(share * peer_dof, np.maximum(traits.measured, 1.0), dof)
    tested = (traits.measured > 0) & (others >= max(FEWEST_PEERS, size + 1))
    return np.where(tested, log_p, np.nan), away / np.sqrt(diagonal(total))


def log_tail(t2: Floats, size: Floats, dof: Floats) -> Floats:
    """log P(k F(k, dof) > t2) for k = `size`. Where that underflows, the first term of its series."""
    x, a, b = dof / (dof + t2), dof / 2, size / 2
    tail = special.betainc(a, b, x)
    result: Floats = np.log(np.maximum(tail, 1e-300))
    far = tail < 1e-300
    x, a, b = x[far], a[far], b[far]
    result[far] = a * np.log(x) + (b - 1) * np.log1p(-x) - np.log(a) - special.betaln(a, b)
    return result


def middle(values: Floats, chosen: Bools) -> Floats:
    """The medians (C, 1, d) of the `chosen` (C, N) among `values` (C, N, d); zero where none is."""
    ordered = np.sort(np.where(chosen[..., None], values, np.inf), axis=1)
    count, each = chosen.sum(axis=1), np.arange(len(values))
    both = ordered[each, np.maximum(count - 1, 0) // 2] + ordered[each, count // 2]
    return np.where(count[:, None] > 0, 0.5 * both, 0.0)[:, None]


def _core(traits: Traits, usable: Bools) -> Bools:
    """The units near the median, along each trait and along the axes of the spatial sign covariance."""
    size = traits.values.shape[2]
    away = traits.values - middle(traits.values, usable)
    scaled = away / np.sqrt(
        (MAD_TO_DEVIATION * middle(np.abs(away), usable)) ** 2 + diagonal(traits.variance)
    )
    distance = np.abs(scaled).max(axis=2)
    if size > 1:
        signs = scaled * (usable / (np.linalg.norm(scaled, axis=2) + 1e-12))[..., None]
        axes = spectrum(transposed(signs) @ signs)[1]
        turned = scaled @ axes
        turned = np.abs(turned - middle(turned, usable))
        distance = np.maximum(
            distance, (turned / (MAD_TO_DEVIATION * middle(turned, usable) + 1e-6)).max(axis=2)
        )
    count = usable.sum(axis=1, keepdims=True)
    ordered = np.sort(np.where(usable, distance, np.inf), axis=1)
    least = np.minimum(np.maximum(count // 2, FEWEST_PEERS), np.maximum(count - 1, 0))
    edge = np.maximum(np.take_along_axis(ordered, least, axis=1), np.where(count < 100, 3.0, 4.0))
    return np.asarray(usable & (distance <= edge))


def _spread(traits: Traits, peers: Bools) -> Spread:
    comparisons, count, size = traits.values.shape
    between = _between(traits, peers)
    total = between[:, None] + traits.variance
    precision = invert(total.reshape(-1, size, size))[0].reshape(comparisons, count, size, size)
    # Without peers there is no test, but the numbers must stay finite.
    weight = np.where(peers.any(axis=1, keepdims=True), peers, 1.0)
    precision *= weight[..., None, None]
    error = invert(precision.sum(axis=1))[0]
    centre = np.einsum("cij,cj->ci", error, np.einsum("cnij,cnj->ci", precision, traits.values))
    white = whiten(total, traits.values - centre[:, None]) * peers[..., None]
    values, vectors = spectrum(transposed(white) @ white)
    # Peers may by chance be more alike than sampling error allows, but only so much.
    dof = np.maximum(peers.sum(axis=1) - 1.0, 1.0)
    sampling = ((diagonal(traits.variance) / diagonal(total)).min(axis=2) * weight).sum(axis=1) / weight.sum(
        1
    )
    least = dof * sampling * np.maximum(1.0 - (np.sqrt(size) + 2.0) / np.sqrt(dof), 0.3) ** 2
    values = np.maximum(values, np.maximum(least, 1e-12)[:, None])
    return Spread(centre, error, between, compose(values**-0.5, vectors), peers)


def _between(traits: Traits, peers: Bools) -> Floats:
    """(C, d, d): the scatter less the sampling error, each unit weighted by what it tells about that."""
    size = traits.values.shape[2]
    own = diagonal(traits.variance)
    chosen = peers | ~peers.any(axis=1, keepdims=True)
    guess = middle(own, chosen)
    for _ in range(3):
        total = guess + own
        weight = chosen / np.einsum("cnd->cn", total / guess) ** 2
        weight /= weight.sum(axis=1, keepdims=True)
        away = traits.values - weight[:, None] @ traits.values
        scatter = (transposed(away) * weight[:, None]) @ away
        scatter /= np.maximum(1.0 - (weight**2).sum(axis=1), 0.1)[:, None, None]
        sampling = np.einsum("cn,cnij->cij", weight, traits.variance)
        excess = np.maximum(diagonal(scatter - sampling), 0.0)[:, None]
        guess = excess + np.sqrt(2.0 * weight[:, None] ** 2 @ (excess + own) ** 2)
    # Clipping in the metric of the sampling error keeps directions in which the traits are nearly twins.
    scale = np.sqrt(diagonal(sampling))
    values, vectors = spectrum(sampling / (scale[:, :, None] * scale[:, None]) + 1e-10 * np.eye(size))
    root, back = scale[:, :, None] * vectors * np.sqrt(values)[:, None], vectors / np.sqrt(values)[:, None]
    back = back / scale[:, :, None]
    ratios, axes = spectrum(transposed(back) @ scatter @ back)
    standard_error = np.sqrt(2.0 * (weight**2).sum(axis=1, keepdims=True))
    return root @ compose(np.maximum(ratios - 1.0, 0.0) + standard_error, axes) @ transposed(root)
