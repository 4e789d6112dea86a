"""The common-mode residual's kernel, on arrays."""

import numba
import numpy as np
import pytest
from scipy.signal import lfilter

from fleetwatch.monitors.neighbours.common import Members, SiteResiduals, find_common
from fleetwatch.monitors.neighbours.dropouts import Groups
from fleetwatch.monitors.neighbours.medians import WIDTH, Room, middle_two
from fleetwatch.monitors.neighbours.partners import Partners


@numba.njit
def compiled_middle_two(room, members):
    return middle_two(room, members)


@pytest.mark.parametrize("members", [1, 4, 11, 12, 33, WIDTH - 1])
def test_the_middle_values_are_numpys(members):
    rng = np.random.default_rng(members)
    for _ in range(200):
        values = rng.normal(size=members).round(rng.integers(0, 4)).astype(np.float32)  # with ties
        values[rng.random(members) < rng.random()] = np.nan
        room, known = Room.empty(), np.sort(values[~np.isnan(values)])
        room.values[:members] = values
        lower, upper, count = compiled_middle_two(room, members)
        assert count == len(known)
        assert not count or (lower, upper) == (known[(count - 1) // 2], known[count // 2])


def common_mode(residuals):
    members, bins, outputs = residuals.shape
    values = np.concatenate([residuals, np.zeros((members, bins, 1))], axis=2).reshape(members * bins, -1)
    rows = SiteResiduals(
        starts=np.arange(members + 1) * bins,
        bins=np.tile(np.arange(bins), members),
        marks=np.zeros(len(values), np.int64),
        place=np.arange(len(values)),
        values=values,
        terms=np.empty((len(values), 0)),
    )
    groups = Groups(*np.zeros((3, members)))
    blank = Members.blank(members, outputs)
    return find_common(rows, np.ones(outputs), Partners.none(outputs), blank, groups).move[:, :outputs]


def test_rounding_errors_do_not_grow_while_members_drift_off_and_come_back():
    """Else other batches, which round the fit differently, would change a large site's scores."""
    rng = np.random.default_rng(0)
    residuals = lfilter([0.19**0.5], [1, -0.9], rng.normal(size=(40, 8000, 16)), axis=1)
    rounded = residuals + 1e-12 * rng.normal(size=(40, 1, 16))
    assert np.abs(common_mode(residuals) - common_mode(rounded)).max() < 1e-6  # they are sorted as float32
