"""The parts of a learned forecast: lives, moments, and survival under censoring."""

import numpy as np
import pytest
from scipy import stats

from fleetwatch.forecasting.examples import Witness, gather
from fleetwatch.forecasting.features import LifeSnapshots
from fleetwatch.forecasting.lives import lives_of
from fleetwatch.forecasting.survival import TIMES, Outcomes, Survival
from support.courses import NEVER, course_of


def test_failures_and_resets_cut_a_history_into_lives():
    lives = lives_of(course_of(np.ones(100)), resets=np.array([61.0]), failures=np.array([30.0, 104.0]))
    assert [(len(life.course), life.end, life.failed) for life in lives[:3]] == [
        (30, 30, True),
        (30, 61, False),
        (40, 104, True),
    ]
    assert not len(lives[3].course)


def test_a_failure_that_is_also_logged_as_a_reset_stays_a_failure():
    lives = lives_of(course_of(np.ones(100)), resets=np.array([30.0]), failures=np.array([30.0]))
    assert [(len(life.course), life.end, life.failed) for life in lives] == [(29, 30, True), (71, 100, False)]


@pytest.mark.parametrize("now", [12, 70])
def test_a_moment_knows_nothing_of_later_rows(now):
    """Not even through the level, which the run takes from the whole baseline."""
    readings = np.random.default_rng(0).normal(size=(100, 3)).cumsum(axis=0)

    def moment(rows):
        level = rows[:30].mean(axis=0)
        (life,) = lives_of(course_of(rows - level, baseline=30), NEVER, NEVER)
        return vars(LifeSnapshots.of(life, level, np.array([now - 1]), horizon=40))

    then, in_hindsight = moment(readings[:now]), moment(readings)
    for name, values in then.items():
        np.testing.assert_allclose(values, in_hindsight[name], atol=1e-9)


def test_a_unit_that_has_not_failed_is_censored_and_its_moments_stand_for_all_its_rows():
    running = Witness("a", lives_of(course_of(np.ones(900)), NEVER, NEVER), np.zeros(1), weight=3.0)
    outcomes = gather([running], horizon=100, each=40).outcomes
    assert not outcomes.failed.any()
    np.testing.assert_array_equal(outcomes.known, outcomes.lasted == 1)
    assert outcomes.weight.sum() == 3 * 900
    assert outcomes.weight[~outcomes.known].sum() == pytest.approx(3 * 100, rel=0.05)


def test_survival_is_kaplan_and_meiers_and_filling_in_keeps_the_true_mean():
    rng = np.random.default_rng(1)
    life, news = (rng.integers(1, 400, 4000) / 250 for _ in range(2))
    lasted = np.minimum(np.minimum(life, news), 1)
    outcomes = Outcomes(lasted, (life <= news) & (life < 1), np.ones(4000))
    survival = Survival.of(np.ones(4000), outcomes)
    oracle = stats.ecdf(stats.CensoredData.right_censored(lasted, ~outcomes.failed)).sf
    np.testing.assert_allclose(survival.alive[0], oracle.evaluate(TIMES + 1e-9))
    assert survival.quantile(0.25)[0] == pytest.approx(0.4, abs=0.03)
    assert survival.filled(np.ones(4000), outcomes).mean() == pytest.approx(survival.mean()[0], abs=0.003)
    assert survival.mean()[0] == pytest.approx(np.minimum(life, 1).mean(), abs=0.01)
