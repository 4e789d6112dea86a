"""The default model for one group of like units: own levels, and slopes and covariances that borrow."""

from dataclasses import replace
from typing import Any

import numpy as np

from fleetwatch.core.arrays import Arrays, Floats
from fleetwatch.models.batched import compose, spectrum, transposed
from fleetwatch.models.conditioning import Frame, embed, find_frame, plain_fit, reduce
from fleetwatch.models.moments import Blocks, FleetFit, Moments, UnitFit
from fleetwatch.models.noise import Noise, Residuals, learn_noise, unit_noise
from fleetwatch.models.regression import OwnRegression, Screen, find_screen, regress, screened
from fleetwatch.models.rounds import Held, Streamed, UnitRecords, draw, gathered, suffices
from fleetwatch.models.slopes import Slopes, learn_slopes, pull_slopes

_WIDEST = 1e8  # a spread, in noise deviations squared per input deviation, that is no constraint at all


def fit_group(blocks: Blocks, inputs: int, mu: float | None, strength: float | None) -> FleetFit:
    """Learn what the units of `blocks` share. `mu` and `strength` are learned when None."""
    sample = draw(blocks)
    frame = find_frame(sample, inputs)
    if not frame.noisy:
        return FleetFit(frame.store("frame"), facts=frame.facts())
    reduced = reduce(sample, frame)
    own = regress(reduced, frame.inputs)
    screen = find_screen(reduced, own)
    units: UnitRecords = Held(screened(reduced, own, screen))
    ascent = learn_slopes(units, _given_spread(frame, mu), mu is None)
    fitted = len(sample)
    if not suffices(sample, blocks):
        units, fitted = Streamed(blocks).derive(_prepare, frame, screen), blocks.units
        ascent = learn_slopes(units, ascent.last.point.reshape(frame.inputs, frame.inputs), mu is None)
    slopes = ascent.last.found
    residuals = gathered(units.derive(_residuals, slopes, mu is None), fitted * frame.outputs**2)
    noise = learn_noise(residuals, strength)
    arrays = frame.store("frame") | slopes.store("slopes") | noise.store("noise")
    arrays["learned"] = np.array([mu is None, strength is None], dtype=np.int64)
    facts = frame.facts() | _describe(frame, slopes, noise)
    facts |= {"units_fitted": fitted, "units_set_aside": fitted - units.total(_count)[0]}
    return FleetFit(arrays, len(ascent.trace), ascent.converged, ascent.trace, facts)


def apply_group(arrays: Arrays, moments: Moments) -> UnitFit:
    """Each unit's predictive under the arrays of `fit_group`."""
    frame = Frame.restore(arrays, "frame")
    fit = plain_fit(moments, frame)
    if frame.noisy:
        own = regress(reduce(moments, frame), frame.inputs)
        learned_spread, learned_strength = arrays["learned"].astype(bool)
        posterior = pull_slopes(own, Slopes.restore(arrays, "slopes"), learned_spread)
        covariance, spread, dof = unit_noise(
            posterior.residuals, Noise.restore(arrays, "noise"), learned_strength
        )
        fit = replace(
            fit,
            slopes=transposed(posterior.slopes),
            slope_factor=posterior.factor(),
            covariance=covariance,
            spread=spread,
            dof=dof,
        )
    return embed(fit, moments, frame)


def _given_spread(frame: Frame, mu: float | None) -> Floats:
    """Ψ = I/μ in the data's units, carried into the frame; zero as the start for learning it."""
    if mu is None or not frame.inputs:
        return np.zeros((frame.inputs, frame.inputs))
    if mu == 0.0:
        return _WIDEST * np.eye(frame.inputs)
    back = np.linalg.inv(frame.forward[: frame.inputs, frame.kept_inputs])
    values, vectors = spectrum(back.T @ back / mu)
    return compose(np.clip(values, 0.0, _WIDEST), vectors)


def _prepare(moments: Moments, frame: Frame, screen: Screen | None) -> OwnRegression:
    reduced = reduce(moments, frame)
    return screened(reduced, regress(reduced, frame.inputs), screen)


def _residuals(own: OwnRegression, slopes: Slopes, release: bool) -> Residuals:
    return pull_slopes(own, slopes, release).residuals


def _count(own: OwnRegression) -> tuple[int]:
    return (len(own),)


def _describe(frame: Frame, slopes: Slopes, noise: Noise) -> dict[str, Any]:
    """In the data's units: the mean slopes (m, n), and the deviation of each between units (m, n)."""
    white = frame.forward[: frame.inputs, : frame.pooled.shape[1]]
    deviation = np.sqrt(np.diag(frame.load @ slopes.noise @ frame.load.T).clip(0.0))
    return {
        "prior_strength": float(noise.strength) if np.isfinite(noise.strength) else "inf",
        "slopes": (frame.pooled + frame.load @ slopes.mean.T @ white).tolist(),
        "slope_spread": np.outer(deviation, np.linalg.norm(white.T @ slopes.factor, axis=1)).tolist(),
    }
