"""A state-space Schaefer model of one stock, and its posterior in plain NumPy.

The posterior shares no code with the package: Runge-Kutta steps, SciPy's densities, and adaptive
importance sampling on the parameters' logarithms, with no transform and no gradient.
"""

import numpy as np
import pandas as pd
from scipy import stats

YEARS = np.arange(2001, 2016)
CATCH = np.array([6, 9, 13, 17, 20, 21, 19, 15, 10, 6, 4, 4, 5, 6, 7]) * 100.0
PROCESS_SD, OBSERVATION_SD = 0.05, 0.1
PRIORS = {
    "stocks.cod.capacity": (1e4, 0.5),
    "stocks.cod.growth": (0.5, 0.4),
    "tactics.survey.catches.cod.catchability": (1e-3, 1.0),
}


def model(deviations=True):
    known = dict(zip(map(str, YEARS), CATCH.tolist(), strict=True))
    cod = {"capacity": 1e4, "growth": 0.5, "known_catch": known}
    bounds = [{"min": 4e3}, {"min": 0.1, "max": 1.5}, {}]
    return {
        "time": {"start": 2001, "end": 2015, "steps_per_year": 1},
        "stocks": {"cod": cod | ({"deviations": {"sd": PROCESS_SD}} if deviations else {})},
        "tactics": {"survey": {"stratum": "survey", "catches": {"cod": {"catchability": 1e-3}}}},
        "fit": {
            "criterion": "deviance",
            "free": dict(zip(PRIORS, bounds, strict=True)),
            "priors": {k: {"mean": m, "sd": sd, "scale": "log"} for k, (m, sd) in PRIORS.items()},
            "errors": {"survey.cod": OBSERVATION_SD},
        },
    }


def run(logs):
    """Each year's index and the last biomass, for rows of three logarithms and the deviations."""
    (capacity, growth, catchability), deviations = np.exp(logs.T[:3]), logs.T[3:]
    biomass, index, step = capacity, [], 1 / 4
    for catch, deviation in zip(CATCH, deviations, strict=True):

        def slope(b, catch=catch):
            return growth * b * (1 - b / capacity) - catch

        course = [biomass * np.exp(deviation / 2)]
        for _ in range(4):
            k1 = slope(b := course[-1])
            k2 = slope(b + step * k1 / 2)
            k3 = slope(b + step * k2 / 2)
            course.append(
                np.maximum(b + step * (k1 + 2 * k2 + 2 * k3 + slope(b + step * k3)) / 6, 1)
            )
        index.append(catchability * np.average(course, axis=0, weights=[1, 4, 2, 4, 1]))
        biomass = course[-1] * np.exp(deviation / 2)
    return np.transpose(index), biomass


def truth():
    deviations = np.random.default_rng(1).normal(0, PROCESS_SD, len(YEARS))
    return np.append(np.log([mean for mean, _ in PRIORS.values()]), deviations)


def table():
    errors = np.random.default_rng(2).gamma(OBSERVATION_SD**-2, OBSERVATION_SD**2, len(YEARS))
    cpue = run(truth())[0] * errors
    return pd.DataFrame({"year": YEARS, "stratum": "survey", "stock": "cod", "cpue": cpue})


def posterior_moments():
    """The mean and standard deviation of the logarithms of the parameters and the last biomass."""
    observed, random = table()["cpue"].to_numpy(), np.random.default_rng(0)
    centre = np.append(truth()[:3], np.zeros(len(YEARS)))
    spread = np.append([sd for _, sd in PRIORS.values()], np.full(len(YEARS), PROCESS_SD))
    mean, covariance = centre, np.diag(spread**2)
    for power in (0.01, 0.03, 0.1, 0.3, 1, 1, 1):
        proposal = stats.multivariate_t(mean, covariance, df=8, seed=random)
        index, last = run(logs := proposal.rvs(40_000))
        fit = stats.gamma.logpdf(observed, OBSERVATION_SD**-2, scale=index * OBSERVATION_SD**2)
        density = power * fit.sum(1) + stats.norm.logpdf(logs, centre, spread).sum(1)
        capacity, growth = np.exp(logs.T[:2])
        density[(capacity < 4e3) | (growth < 0.1) | (growth > 1.5)] = -np.inf
        weights = np.exp(density - proposal.logpdf(logs))
        mean, covariance = np.average(logs, 0, weights), np.cov(logs.T, aweights=weights)
    assert weights.sum() ** 2 / np.square(weights).sum() > 2000
    wanted = np.column_stack([logs[:, :3], np.log(last)])
    return np.average(wanted, 0, weights), np.sqrt(np.cov(wanted.T, aweights=weights).diagonal())
