"""What a new part borrows from its unit's peers: their slopes, and the range of their levels."""

from collections.abc import Callable

import numpy as np
from scipy import special

from fleetwatch.core.arrays import Arrays, Floats
from fleetwatch.models.batched import MAD_TO_DEVIATION, diagonal
from fleetwatch.models.moments import Blocks, FleetFit, Moments, UnitFit
from fleetwatch.models.rounds import draw
from fleetwatch.monitors.bank.layout import Peers

_SAMPLE = 500  # units
_FEWEST = 3  # of a cluster, for a range
_FEWEST_FOR_MEDIAN = 10  # for a median deviation that is not mostly chance
_COVERAGE = 0.975  # one-sided, of the prediction interval for one more unit's level
_LEAST_REACH = 3.0  # standard deviations between units
_NOISE_REACH = 3.5  # standard deviations of one row


def learn_usual_parts(blocks: Blocks, fit: FleetFit, apply: Callable[[FleetFit, Moments], UnitFit]) -> Arrays:
    """For each cluster. Levels are compared as intercepts under the cluster's mean slopes."""
    if not blocks.units:
        return {}
    sample, found = draw(blocks, _SAMPLE), Arrays()
    fits = apply(fit, sample)
    known = np.isfinite(diagonal(fits.covariance)).all(axis=1) & (sample.count > 0)
    for cluster in np.unique(fits.cluster[known & (fits.cluster >= 0)]):
        index = np.flatnonzero(known & (fits.cluster == cluster))
        if len(index) < _FEWEST:
            continue
        members, unseen = fits.take(index), sample.take(index[:1])
        for values in (unseen.count, unseen.dof, unseen.scatter):
            values[...] = 0.0
        slopes = members.slopes.mean(axis=0)
        precision = np.linalg.inv(members.covariance.mean(axis=0))
        contrast = precision / np.diag(precision)[:, None]
        middle, reach = _level_range((members.level - members.centre @ slopes.T) @ _channels(contrast).T)
        own = {
            "slopes": slopes,
            "factor": apply(fit, unseen).slope_factor[0],
            "contrast": contrast,
            "middle": middle,
            "reach": reach,
        }
        found |= {f"cluster{cluster}_part_{name}": values for name, values in own.items()}
    return found


def _channels(contrast: Floats) -> Floats:
    """(2m, m) from the signals to each alone, and then to each given the others."""
    return np.vstack([np.eye(len(contrast)), contrast])


def _level_range(levels: Floats) -> tuple[Floats, Floats]:
    """The middle of (N, m) levels, and how far from it one more may lie."""
    count, middle = len(levels), np.median(levels, axis=0)
    spread = levels.std(axis=0, ddof=1)
    if count >= _FEWEST_FOR_MEDIAN:
        spread = MAD_TO_DEVIATION * np.median(np.abs(levels - middle), axis=0)
    return middle, spread * max(special.stdtrit(count - 1, _COVERAGE) * np.sqrt(1 + 1 / count), _LEAST_REACH)


def peers_of(stored: list[Arrays], fits: list[UnitFit]) -> Peers:
    """Given what `learn_usual_parts` found for each mode. A part may also read as the unit's baseline did."""
    (units, m, n), modes = fits[0].slopes.shape, len(fits)
    group, intercept = np.full((units, modes), -1), np.zeros((units, modes, m))
    span = np.zeros((units, modes, 2, 2 * m))
    shared = {"contrast": [np.eye(m)], "slopes": [np.zeros((m, n))], "factor": [np.zeros((n, n))]}
    for mode, (arrays, fit) in enumerate(zip(stored, fits, strict=True)):
        for cluster in np.unique(fit.cluster):
            if (prefix := f"cluster{cluster}_part_") + "slopes" not in arrays:
                continue
            at = np.flatnonzero(fit.cluster == cluster), mode
            own, middle = fit.take(at[0]), arrays[prefix + "middle"]
            group[at], channels = len(shared["slopes"]), _channels(arrays[prefix + "contrast"])
            for name, values in shared.items():
                values.append(arrays[prefix + name])
            former = own.level - own.centre @ arrays[prefix + "slopes"].T
            intercept[at] = np.where(np.isfinite(former + own.level_variance[:, None]), former, middle[:m])
            noise = _NOISE_REACH * np.sqrt(((channels @ own.covariance) * channels).sum(axis=2))
            away, reach = middle - intercept[at] @ channels.T, np.hypot(arrays[prefix + "reach"], noise)
            span[at] = np.stack([np.minimum(away - reach, -noise), np.maximum(away + reach, noise)], axis=1)
    lanes = units * modes
    return Peers(
        group.reshape(lanes),
        intercept.reshape(lanes, m),
        span.reshape(lanes, 2, 2 * m),
        **{name: np.stack(values) for name, values in shared.items()},
    )
