"""What the model knows of each site."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.jit import kernel
from fleetwatch.core.state import join_sections, resume_record, section
from fleetwatch.monitors.neighbours.partners import Partners

SETTLING = 16.0  # bins over which a site's move is averaged, to tell a lasting one
_FAR = 5.0  # times its spread in the baseline
LEAST_LASTING = 0.5  # of a unit's noise, under which a site has not moved: about what one unit would show
_GROUP_VALUES = 4096  # members times outputs in one task, which bounds its memory
# A move is too small to fit the units again if it is under this share of their noise, which changes a
# variance by a few percent, or about that of as many independent units: 1.25 over the root of their number.
_NEGLIGIBLE, _BY_CHANCE = 0.25, 1.4
_AVERAGE_SLACK = 1.5  # as a baseline holds few independent averages
# What `tail_factors` adds, over the size of the panel. Both were found on independent normal noise.
_TAILS = np.array([0.75, 0.15])  # for a row and for an average
_PULLED = 0.55  # for both, after a second fit


class BaselineDeviations(NamedTuple):
    """Standard deviations (..., m) in the baseline."""

    noise: Floats  # of a typical member's residual
    sudden: Floats  # of the common-mode residual
    lasting: Floats  # of its average

    def sudden_limit(self) -> Floats:
        """The move in one bin from which a site has plainly moved."""
        return np.maximum(_FAR * self.sudden, 3 * self.noise)

    def lasting_limit(self) -> Floats:
        """The same for the average."""
        return np.maximum(_FAR * self.lasting, LEAST_LASTING * self.noise)


def spread_of(values: Floats) -> Floats:
    """(m,) a standard deviation of `values` (B, m) about zero that a few trips do not swell, or 0."""
    sizes = [np.abs(own[np.isfinite(own)]) for own in values.T]
    return np.array([np.quantile(own, 0.9) / special.ndtri(0.95) if len(own) else 0.0 for own in sizes])


@kernel
def settle(move: Floats, average: Floats) -> Floats:
    """(B, m) the average after each bin, going on from `average` (m,); NaN where the move is."""
    out = np.empty(move.shape)
    for row in range(len(move)):
        for j in range(len(average)):
            out[row, j] = average[j] + (move[row, j] - average[j]) / SETTLING
            if out[row, j] == out[row, j]:
                average[j] = out[row, j]
    return out


@dataclass
class Sites:
    """For S sites. Each has a *panel* of its units, whose members have the *seats* between two edges."""

    seats: Ints  # (S + 1,)
    step: Array  # (S,) the length of a bin of time; 0 where the units are not each other's neighbours
    noise: Floats  # these three are (S, m), as in `BaselineDeviations`
    sudden: Floats
    lasting: Floats
    alone: Floats  # (S,) the share of the baseline's rows that had no neighbours
    partners: Partners

    @classmethod
    def restore(cls, arrays: Arrays) -> "Sites":
        partners = resume_record(Partners.none(arrays["noise"].shape[1]), section(arrays, "partners"))
        return cls(**{name: values for name, values in arrays.items() if "." not in name}, partners=partners)

    def arrays(self) -> Arrays:
        own = {name: values for name, values in vars(self).items() if name != "partners"}
        return own | join_sections({"partners": self.partners._asdict()})

    @property
    def in_use(self) -> Bools:
        return np.asarray(self.step > 0)

    def spread(self, site: int | slice = slice(None)) -> BaselineDeviations:
        return BaselineDeviations(self.noise[site], self.sudden[site], self.lasting[site])

    def site_of(self, seat: Ints) -> Ints:
        return np.searchsorted(self.seats, seat, "right") - 1

    def tail_factors(self) -> Floats:
        """On theory's limits for a row and for an average.

        A unit that is far out has no part in its panel's median, which then adds its own error. One near the
        middle pulls the median toward itself, which makes the noise look smaller to a second fit.
        """
        members = np.median(np.diff(self.seats)[self.in_use])
        return np.asarray(1 + (_TAILS + _PULLED * self.change_the_fit()) / members)

    def groups(self) -> list[range]:
        """Runs of sites that one task follows. Stored state goes by them."""
        group = self.seats[:-1] * self.noise.shape[1] // _GROUP_VALUES
        edges = [0, *(np.flatnonzero(np.diff(group)) + 1).tolist(), len(self.step)]
        return [range(low, high) for low, high in pairwise(edges)]

    def change_the_fit(self) -> bool:
        """Whether any common-mode residual in the baseline is large enough to refit the units without it."""
        share = np.maximum(_NEGLIGIBLE, _BY_CHANCE / np.sqrt(np.maximum(np.diff(self.seats), 1)))
        small = share[:, None] * self.noise
        large = (self.sudden > small) | (self.lasting > _AVERAGE_SLACK * small / np.sqrt(2 * SETTLING - 1))
        return bool(large[self.in_use].any())
