"""Intervals, tests and rankings for comparing agents."""

import numpy as np
from scipy import fft, special

WIN_RANGE = 0.05


def standard_error(daily: np.ndarray) -> tuple[float, float]:
    """The standard error of the mean of correlated days, and its degrees of freedom.

    The variance of a mean is the series' power at frequency zero. The slowest cosines of the series estimate
    that, nearly independently. The more one day resembles the next, the faster the power falls away from
    zero, so each cosine is raised by what a first-order autoregression loses there (prewhitening). Their
    number depends on the days alone: a season then weighs the same in a smooth series as in a rough one.
    """
    days, deviations = len(daily), daily - daily.mean()
    if days < 3:
        return np.nan, 1
    memory = deviations[1:] @ deviations[:-1] / (deviations @ deviations + 1e-300)
    # A sample's correlation falls short of the true one by about this much.
    memory = np.clip(memory + (1 + 4 * memory) / days, 0, 1 - 2 / days)
    cosines = int(np.clip(0.4 * days ** (2 / 3), 2, days - 1))
    gains = 1 + 4 * memory * (np.sin(np.pi * np.arange(1, cosines + 1) / (2 * days)) / (1 - memory)) ** 2
    power = np.mean(gains * fft.dct(deviations, norm="ortho")[1 : cosines + 1] ** 2)
    # The memory is an estimate too, which costs degrees of freedom as far as the gains rest on it.
    doubt = 2 * np.mean(1 - 1 / gains) ** 2 * (1 + memory) / (1 - memory) / days
    return float(np.sqrt(power / days)), float(max(1 / (1 / cosines + doubt), 1))


def half_width(daily: np.ndarray, level: float = 0.95) -> float:
    """Half the confidence interval of the mean of correlated days."""
    error, freedom = standard_error(daily)
    return float(special.stdtrit(freedom, 0.5 + level / 2) * error)


def half_width_over_seeds(own: np.ndarray, rival: np.ndarray | None = None) -> float:
    """Half the 95% interval of the mean of `own` (seeds × days), or of its difference to `rival`.

    The days' part of the variance comes from the mean over seeds. The seeds' part is the spread of their
    means, less the daily noise in those, which the days' part holds already. One seed shows no spread, so
    its interval is for that seed alone.
    """
    error, freedom = standard_error(own.mean(axis=0) - (0 if rival is None else rival.mean(axis=0)))
    spreads = []
    for runs in (own, rival):
        if runs is not None and (seeds := len(runs)) > 1:
            noise = sum(standard_error(each)[0] ** 2 for each in runs - runs.mean(axis=0)) / (seeds - 1)
            spreads.append((max(runs.mean(axis=1).var(ddof=1) - noise, 0) / seeds, seeds - 1.0))
    parts = [(error**2, freedom), _summed(spreads)]
    # With three seeds, Welch's interval covers as little as 92%, and Banerjee's more than 97%.
    welch, banerjee = (
        np.sqrt(sum(variance * special.stdtrit(freedom, 0.975) ** 2 for variance, freedom in terms))
        for terms in ([_summed(parts)], parts)
    )
    return float(welch + banerjee) / 2


def _summed(variances: list[tuple[float, float]]) -> tuple[float, float]:
    """The sum of estimated variances, each with its degrees of freedom, and its own (Satterthwaite)."""
    total = sum(variance for variance, _ in variances)
    doubt = sum(variance**2 / freedom for variance, freedom in variances)
    return total, total**2 / doubt if doubt > 0 else 1.0


def probability_of_beating(own: np.ndarray, rival: np.ndarray) -> float:
    """The share of all pairs in which `own` has the higher score. A tie counts half."""
    gaps = np.subtract.outer(own, rival)
    return float(np.mean(np.where(np.isclose(gaps, 0, atol=1e-6), 0.5, gaps > 0)))


def paired_p_value(first: np.ndarray, second: np.ndarray) -> float:
    """The two-sided probability of so large a mean difference over the same days, if there were none."""
    error, freedom = standard_error(first - second)
    if not error > 1e-12:
        return np.nan if np.isnan(error) else float(np.allclose(first, second))
    return float(2 * special.stdtr(freedom, -abs(np.mean(first - second)) / error))


def sites_p_value(first: np.ndarray, second: np.ndarray) -> float:
    """Wilcoxon's signed-rank test over sites."""
    from scipy import stats  # slow to load, and one site does without it

    return float(stats.wilcoxon(first, second).pvalue) if np.any(first != second) else 1.0


def wins(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each agent (a column), the sites where it is cheapest, and within 5% of that (Werling, 4.2)."""
    least = costs.min(axis=1, keepdims=True)
    near = 2 * np.abs(costs - least) < WIN_RANGE * np.abs(costs + least)
    return np.sum(costs == least, axis=0), np.sum(near | (costs == least), axis=0)


def interquartile_mean(scores: np.ndarray) -> tuple[float, float, float]:
    """The mean of the middle half of `scores` (sites × seeds), with a 95% interval from resampling sites."""
    from scipy import stats

    middle = float(stats.trim_mean(scores, 0.25, axis=None))
    if len(scores) < 3 or not np.ptp(scores):
        return middle, np.nan, np.nan

    def statistic(sites: np.ndarray, axis: int) -> np.ndarray:
        return np.asarray(stats.trim_mean(scores[sites].reshape(*sites.shape[:-1], -1), 0.25, axis=-1))

    options = {"n_resamples": 999, "method": "percentile", "batch": max(10**6 // scores.size, 1)}
    low, high = stats.bootstrap((np.arange(len(scores)),), statistic, rng=0, **options).confidence_interval
    return middle, float(low), float(high)
