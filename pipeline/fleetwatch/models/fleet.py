"""The default estimator."""

from fleetwatch.models.moments import Blocks, FleetFit, Moments, UnitFit
from fleetwatch.models.pooling import apply_group, fit_group


def fit_fleet(
    blocks: Blocks,
    inputs: int,
    *,
    clusters: int | None = 1,
    groups: int = 0,
    mu: float | None = None,
    prior_strength: float | None = None,
) -> FleetFit:
    """Learn what the fleet shares."""
    fit = fit_group(blocks, inputs, mu, prior_strength)
    fit.facts["clusters"] = 1
    return fit


def apply_fleet(fit: FleetFit, moments: Moments) -> UnitFit:
    """Each unit's predictive distribution."""
    return apply_group(fit.arrays, moments)
