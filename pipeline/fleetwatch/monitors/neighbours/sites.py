"""What the model knows of each site."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fleetwatch.core.arrays import Array, Arrays, Bools, Floats, Ints
from fleetwatch.core.state import join_sections, resume_record, section
from fleetwatch.monitors.neighbours.changes import SETTLING, Spread
from fleetwatch.monitors.neighbours.partners import Partners

_GROUP_VALUES = 4096  # members times outputs in one task, which bounds its memory
# A move is too small to fit the units again if it is under this share of their noise, which changes a
# variance by a few percent, or about that of as many independent units: 1.25 over the root of their number.
_NEGLIGIBLE, _BY_CHANCE = 0.25, 1.4
_AVERAGE_SLACK = 1.5  # as a baseline holds few independent averages
# What `tail_factors` adds, over the size of the panel. Both were found on independent normal noise.
_TAILS = np.array([0.75, 0.15])  # for a row and for an average
_PULLED = 0.55  # for both, after a second fit


@dataclass
class Sites:
    """For S sites. Each has a *panel* of its units, whose members have the *seats* between two edges."""

    seats: Ints  # (S + 1,)
    step: Array  # (S,) the length of a bin of time; 0 where the units are not each other's neighbours
    noise: Floats  # these three are (S, m), as in `Spread`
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

    def spread(self, site: int | slice = slice(None)) -> Spread:
        return Spread(self.noise[site], self.sudden[site], self.lasting[site])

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
        """Whether any common move is large enough in the baseline to fit the units again without it."""
        share = np.maximum(_NEGLIGIBLE, _BY_CHANCE / np.sqrt(np.maximum(np.diff(self.seats), 1)))
        small = share[:, None] * self.noise
        large = (self.sudden > small) | (self.lasting > _AVERAGE_SLACK * small / np.sqrt(2 * SETTLING - 1))
        return bool(large[self.in_use].any())
