"""Simulation-based calibration of the default sampler (Talts, Betancourt, Simpson, Vehtari and Gelman, 2018).

    python -m tests.benchmarks.calibration [--data-sets 500] [--sampler auto] [--seed 1]

Parameters are drawn from the prior and data from the model. If the sampler gives the true posterior, the rank
of the true value among its draws is uniform. The model is a noisily measured Ornstein-Uhlenbeck process, for
which the `lna` likelihood is exact. Data are simulated from its closed form, with no code of raptor's.
"""

import argparse
import math
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy import stats

import raptor

TIMES = np.array([0.3, 0.6, 1, 1.5, 2, 3, 4, 5, 6.5, 8])
PRIORS = {
    "feed": ("uniform(0, 10)", stats.uniform(0, 10)),
    "loss": ("lognormal(-0.5, 0.8)", stats.lognorm(0.8, scale=math.exp(-0.5))),
    "agitation": ("halfnormal(1.5)", stats.halfnorm(scale=1.5)),
    "error": ("loguniform(0.1, 3)", stats.loguniform(0.1, 3)),
}
#: The rank of the log-posterior tests the joint distribution, which the others' ranks cannot.
QUANTITIES = (*PRIORS, "log-posterior")
RANKED_AMONG = 99


def simulated_problem(rng, feed, loss, agitation, error):
    x, measured = 1.0, []
    for step in np.diff(TIMES, prepend=0):
        kept = math.exp(-loss * step)
        x = rng.normal(x * kept + feed / loss * (1 - kept), agitation * math.sqrt((1 - kept**2) / (2 * loss)))
        measured.append(rng.normal(x, error))
    network = raptor.Network("ornstein_uhlenbeck")
    network.species(X=1)
    network.parameters(feed=1, loss=1)
    network.rate_rules(X="feed - loss * X")
    return raptor.Problem(
        network,
        pd.DataFrame({"time": TIMES, "X": measured}),
        parameters={name: text for name, (text, _) in PRIORS.items()},
        process_noise={"X": "agitation"},
        observables={"X": {"sd": "error"}},
    )


def calibrate(data_sets, sampler="auto", seed=1, draws=1000):
    """The ranks, over data set and quantity, and a count of the verdicts. Failed fits are ranked too."""
    ranks, verdicts = [], Counter()
    for index in range(data_sets):
        rng = np.random.default_rng([seed, index])
        truth = {name: float(prior.rvs(random_state=rng)) for name, (_, prior) in PRIORS.items()}
        problem = simulated_problem(rng, **truth)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", raptor.RaptorWarning)
            fit = raptor.fit(problem, sampler, draws=draws, seed=int(rng.integers(2**31)), progress=False)
        verdicts[fit.details.get("method", sampler), "passed" if fit.passed else "failed"] += 1
        posterior = fit.tree["posterior"]
        spaced = np.linspace(0, posterior["feed"].size - 1, RANKED_AMONG).astype(int)
        rows = np.column_stack([posterior[name].values.ravel()[spaced] for name in PRIORS])
        rows = np.vstack([list(truth.values()), rows])
        target = problem.target()
        values = [target.value(target.unconstrain(dict(zip(PRIORS, row, strict=True)))) for row in rows]
        table = np.column_stack([rows, values])
        ranks.append((table[1:] < table[0]).sum(axis=0))
    return np.array(ranks), verdicts


def uniformity(ranks, bins):
    """For each quantity, the counts in equal bins and the p-value of their chi-squared test."""
    counts = [np.bincount(column * bins // (RANKED_AMONG + 1), minlength=bins) for column in ranks.T]
    return counts, [stats.chisquare(each).pvalue for each in counts]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data-sets", type=int, default=500)
    parser.add_argument("--sampler", default="auto")
    parser.add_argument("--seed", type=int, default=1)
    ranks, verdicts = calibrate(**vars(parser.parse_args()))
    counts, p_values = uniformity(ranks, bins=10)
    covered = ((ranks >= 5) & (ranks <= 94)).mean(axis=0)
    print("| Quantity | Ranks, by tenth | p of uniformity | 90% interval covers |\n| --- | --- | --- | --- |")
    for name, count, p, share in zip(QUANTITIES, counts, p_values, covered, strict=True):
        print(f"| {name} | {' '.join(map(str, count))} | {p:.2g} | {share:.1%} |")
    print(*(f"{number} {verdict} by {method}" for (method, verdict), number in verdicts.items()), sep="; ")
    return 0 if min(p_values) > 0.01 / len(p_values) else 1


if __name__ == "__main__":
    raise SystemExit(main())
