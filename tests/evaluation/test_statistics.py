import numpy as np
import pytest
from scipy.signal import lfilter

from dfenv.evaluation import statistics


def correlated_days(memory, days, count=2000):
    shocks = np.random.default_rng(0).gamma(2, size=(count, days + 200)) - 2
    return lfilter([1], [1, -memory], shocks)[:, 200:]


@pytest.mark.parametrize(
    ("memory", "days"), [(0, 365), (0.5, 365), (0.8, 365), (0.9, 365), (0.5, 90), (0.9, 90), (0.3, 30)]
)
def test_intervals_cover_a_known_mean_at_close_to_their_rate(memory, days):
    covered = np.mean(
        [abs(each.mean()) <= statistics.half_width(each) for each in correlated_days(memory, days)]
    )
    print(f"memory {memory}, {days} days: {covered:.1%}")
    assert covered == pytest.approx(0.95, abs=0.025)


def test_the_interval_of_correlated_days_is_as_wide_as_theory_says():
    # Shocks of variance 2 with a memory of 0.9: the mean has the variance 2 / (1 - 0.9)² / 365.
    widths = [statistics.half_width(each) for each in correlated_days(0.9, 365, 300)]
    assert np.mean(widths) == pytest.approx(1.96 * np.sqrt(200 / 365), rel=0.25)


def test_a_smooth_year_has_an_interval_like_a_rough_one_with_the_same_seasons():
    seasons, noise = 2 * np.cos(2 * np.pi * np.arange(365) / 365), np.random.default_rng(0).normal(size=365)
    smooth, rough = (statistics.half_width(seasons + spread * noise) for spread in (0.5, 3))
    assert smooth == pytest.approx(rough, rel=0.3)


def test_the_paired_test_keeps_its_level_and_sees_through_shared_swings():
    noise, swings = correlated_days(0.6, 365, 1000), 50 * correlated_days(0.9, 365, 1)[0]
    assert np.mean(
        [statistics.paired_p_value(swings + each, swings) < 0.05 for each in noise]
    ) == pytest.approx(0.05, abs=0.025)
    assert statistics.paired_p_value(swings + noise[0] + 2, swings) < 0.001
    assert statistics.paired_p_value(swings, swings) == 1


def test_wins_and_the_five_percent_range_by_hand():
    # 2 × 0.05 / 2.05 is 4.9%, and 2 × 0.06 / 2.06 is 5.8%.
    won, near = statistics.wins(np.array([[1.0, 1.05, 1.06], [3.0, 2.0, 2.0], [-1.0, -0.99, 0.5]]))
    assert (list(won), list(near)) == ([2, 1, 1], [2, 3, 1])


def test_the_interquartile_mean_ignores_the_outer_quarters():
    middle, low, high = statistics.interquartile_mean(np.array([[-100.0, 1], [2, 3], [4, 5], [6, 100]]))
    assert low < middle == 3.5 < high


@pytest.mark.parametrize(
    ("seeds", "rival_seeds", "spread"),
    [
        (1, 0, 0),
        (3, 0, 0.1),
        (3, 0, 1),
        (3, 0, 3),
        (3, 0, 30),
        (10, 0, 0.1),
        (10, 0, 30),
        (3, 1, 1),
        (3, 3, 3),
    ],
)
def test_the_interval_over_seeds_and_days_covers_the_true_mean(seeds, rival_seeds, spread):
    """`spread` is about the error of the mean that the seeds cause, over that which the days cause."""
    generator, cases, days = np.random.default_rng(0), 1000, 90

    def series(count):
        return lfilter([0.75**0.5], [1, -0.5], generator.normal(size=(cases, count, days + 20)))[..., 20:]

    def learners(count):
        skill = spread * np.sqrt(3 * count / days) * generator.normal(size=(cases, count, 1)) * (count > 1)
        return skill + series(1) + series(count) / 2

    weather = 10 * series(1) * bool(rival_seeds)
    rivals = learners(rival_seeds) + weather if rival_seeds else [None] * cases
    covered = [
        abs(own.mean() - (0 if rival is None else rival.mean()))
        < statistics.half_width_over_seeds(own, rival)
        for own, rival in zip(learners(seeds) + weather, rivals, strict=True)
    ]
    assert 0.93 <= np.mean(covered) <= 0.97
