"""Alarms against a failure log."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetwatch.monitors.matching import OUTCOMES, Alarms, Histories, match


def one_unit(alarms, failures, *, watched_after=100, horizon=50, grace=10):
    """A unit with rows from 0 to 1000, and its (raised, end) alarms."""
    raised, end = np.array(alarms, np.int64).reshape(-1, 2).T
    return match(
        Histories(np.array([0]), np.array([1000]), np.array([watched_after])),
        Alarms(np.zeros(len(raised), np.int64), raised, end),
        np.zeros(len(failures), np.int64),
        np.array(failures, np.int64),
        horizon,
        grace,
    )


def outcomes(found):
    return [OUTCOMES[code] for code in found.outcome]


@pytest.mark.parametrize(
    ("raised", "outcome", "false"),
    [
        (449, "missed", True),
        (450, "warned", False),
        (499, "warned", False),
        (500, "missed", False),
        (510, "missed", False),
        (511, "missed", True),
    ],
)
def test_the_edges_of_horizon_and_grace(raised, outcome, false):
    found = one_unit([(raised, raised)], [500])
    assert (outcomes(found), found.false.tolist()) == ([outcome], [false])


def test_the_earliest_alarm_gives_the_warning_whatever_the_order():
    assert one_unit([(490, 495), (460, 461), (300, 301)], [500]).warning.tolist() == [1]


def test_an_alarm_warns_of_the_next_failure_only():
    found = one_unit([(490, 525)], [520, 500, 500])
    assert outcomes(found) == ["missed", "warned", "warned"]
    assert found.standing.tolist() == [0, -1, -1]
    assert found.window.tolist() == [20, 50, 50]


def test_an_alarm_that_is_always_on_warns_of_nothing_and_fills_the_quiet_time():
    found = one_unit([(101, 1000)], [500])
    assert (outcomes(found), found.standing.tolist()) == (["missed"], [0])
    assert (found.quiet_time[0], found.alarmed_time[0]) == (840, 839)


def test_alarms_in_the_baseline_count_neither_way():
    found = one_unit([(20, 21), (100, 101)], [120])
    assert (outcomes(found), found.false.any(), found.counted.any()) == (["missed"], False, False)


def test_failures_that_could_not_have_been_warned_of_are_not_misses():
    found = one_unit([], [-1, 100, 101, 1010, 1011])
    assert outcomes(found) == ["outside_data", "in_baseline", "missed", "missed", "outside_data"]
    assert outcomes(one_unit([], [1005], watched_after=1000)) == ["in_baseline"]


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 80), st.integers(0, 20)), max_size=8),
    st.lists(st.tuples(st.integers(-1, 2), st.integers(-10, 120)), max_size=6),
)
def test_quiet_time_and_false_alarms_agree_with_counting(alarms, failures):
    unit, raised, length = np.array(alarms, np.int64).reshape(-1, 3).T
    after = np.array([-1, 30, 100])
    histories = Histories(np.zeros(3, np.int64), np.full(3, 100), after)
    log = np.array(failures, np.int64).reshape(-1, 2).T
    found = match(histories, Alarms(unit, raised, raised + length), *log, 15, 4)

    def quiet(u, t):
        return t > after[u] and not any(v == u and at - 15 <= t <= at + 4 for v, at in failures)

    assert found.false.tolist() == [quiet(u, t) for u, t, _ in alarms]
    for u in range(3):
        times = [t for t in np.arange(100) + 0.5 if quiet(u, t)]
        ringing = [t for t in times if any(v == u and at < t < at + n for v, at, n in alarms)]
        assert (found.quiet_time[u], found.alarmed_time[u]) == (len(times), len(ringing))
