"""The default method's limits as a model stores them, and those of formats 1 and 2 brought up to date."""

from dataclasses import dataclass, replace

import numpy as np

from fleetwatch.core.arrays import Arrays, Floats
from fleetwatch.models.moments import UnitFit
from fleetwatch.monitors.bank.bank import Setup, noise_variance
from fleetwatch.monitors.bank.layout import FIRST_LONG, LENGTHS, ROW, SHORT, Limits, channel_count
from fleetwatch.monitors.bank.maxima import margins
from fleetwatch.monitors.limits import SEVERE, t2_limit
from fleetwatch.monitors.projection import Projection


@dataclass
class ModeLimits:
    limits: Limits
    gain: float  # of the fast average
    inflation: float  # the variance of the short average over that of independent noise
    usual_rows: float  # in a baseline, from which a unit that comes later learns its level
    deviation: Floats  # (m,) of the residuals in a typical unit
    level_spread: Floats  # (m,) between units under the same conditions; 0 for a signal that does not wander

    def arrays(self) -> Arrays:
        others = {name: np.asarray(values) for name, values in vars(self).items() if name != "limits"}
        return self.limits._asdict() | others

    @classmethod
    def of_modes(cls, stored: list[Arrays], fits: list[UnitFit], rate: float) -> list["ModeLimits"]:
        """All with as many lengths as any has."""
        modes = [cls._of(arrays, fit, rate) for arrays, fit in zip(stored, fits, strict=True)]
        lengths = max(FIRST_LONG + 1, *(len(mode.limits.change) for mode in modes))
        return [replace(mode, limits=_with_lengths(mode.limits, lengths)) for mode in modes]

    @classmethod
    def _of(cls, arrays: Arrays, fit: UnitFit, rate: float) -> "ModeLimits":
        if "change" not in arrays:
            return _from_earlier_format(arrays, fit.level.shape[1], rate)
        limits = Limits._make(arrays[name] for name in Limits._fields)
        numbers = (float(arrays[name]) for name in ("gain", "inflation", "usual_rows"))
        return cls(limits, *numbers, arrays["deviation"], arrays["level_spread"])  # type: ignore[arg-type, call-arg]


def _with_lengths(limits: Limits, lengths: int) -> Limits:
    change, typical, high = (_extended(scores, lengths) for scores in limits[:3])
    return Limits(change, typical, high, np.tile(limits.margin[0], (lengths, 1)))


def _extended(limits: Floats, lengths: int) -> Floats:
    """A further length is taken to remove no more of the noise than the last."""
    while (place := len(limits)) < lengths:
        limits = np.vstack(
            [limits, limits[-1] * noise_variance(LENGTHS[place - 1]) / noise_variance(LENGTHS[place])]
        )
    return limits


def _from_earlier_format(arrays: Arrays, m: int, rate: float) -> ModeLimits:
    """Their T² had a covariance of its own, whose mean size is taken. Without any arrays these are theory's.

    They kept no block maxima. A usual one is taken to be about half way to the change limit, as on normal
    noise, until a unit has its own.
    """
    size = np.ones(2)
    if "tuning_shape" in arrays:
        size = np.einsum("ijj->i", arrays["tuning_shape"]) / m + arrays["tuning_own"]
    inflation, gain = float(arrays.get("tuning_inflation", 1.0)), float(arrays.get("tuning_gain", 0.0))
    size *= arrays.get("tuning_factor", 1.0) * np.array([2 / (2 - gain), inflation])
    change = np.empty((2, channel_count(m)))
    change[ROW] = max(size[ROW], 1.0) * t2_limit(rate * SEVERE / m, 1, np.inf)
    change[SHORT] = max(size[SHORT], 1.0) * t2_limit(rate / m, 1, np.inf)
    change[:, 2 * m] = size * t2_limit(rate, m, np.inf)
    for slow in arrays.get("slow", np.empty((0, 1)))[1:]:  # its first length was that of the short average
        longer = _extended(change, len(change) + 1)[-1]
        longer[: 2 * m] = np.fmin(longer[: 2 * m], np.resize(slow, 2 * m))
        change = np.vstack([change, longer])
    margin = margins(np.full(2 * m, inflation == 1), len(change))
    limits, rows = Limits(change, change / 4, change / 2, margin), float(arrays.get("usual_rows", 1.0))
    return ModeLimits(limits, gain, inflation, rows, np.zeros(m), np.zeros(m))


def older_state(state: Arrays | None, setup: Setup) -> Arrays:
    """The bank's state for units that an earlier format left: the levels that they learned after resets."""
    if not state or "rows_behind" not in state:
        return {}
    fit, behind, own = Projection.of(setup.fits, errors=True), state["rows_behind"], state["relearned"] > 0
    centre = np.where(own[..., None], state["mean_input"], fit.centre)
    by_fit = fit.level - np.einsum("ukjn,ukn->ukj", fit.rows[:, :, : behind.shape[2]], centre - fit.centre)
    level = np.where(behind > 0, state["level"], by_fit)
    unknown = own[..., None] | np.isnan(np.stack([each.level for each in setup.fits], axis=1))
    return {
        "lane.adapted": own | behind.any(axis=2),
        "lane.own_level": own,
        "lane.fit_rows": np.stack([1 / each.level_variance for each in setup.fits], axis=1),
        "signal.level_rows": np.where(unknown, behind, np.inf),
        "signal.moved": level - by_fit,
        "own.centre": centre,
        "own.level": level,
    }
