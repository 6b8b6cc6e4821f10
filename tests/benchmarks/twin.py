"""Times the fed-batch problem's fit, its update with one day's samples, forecasts and streaming steps.

python -m tests.benchmarks.twin
"""

import statistics
from importlib.resources import files

import numpy as np

import raptor
from tests.benchmarks.timing import timed

FED_BATCH = files("raptor_models") / "fed-batch"
MEDIUM = {"Glucose": 250, "Glutamine": 30}


def fits():
    problem = raptor.load(FED_BATCH / "problem.toml")
    seconds, fit = timed(lambda: raptor.fit(problem, seed=1, progress=False))
    print(f"default fit, with imports and compilation: {seconds:.2f} s")
    updates, refits = [], []
    for seed in range(3):
        seconds, updated = timed(
            lambda seed=seed: fit.update(FED_BATCH / "day7.csv", seed=seed, progress=False)
        )
        updates.append(seconds)
        seconds, refit = timed(
            lambda it=updated, seed=seed: raptor.fit(it.problem, seed=seed, progress=False)
        )
        refits.append(seconds)
    update, refit_time = statistics.median(updates), statistics.median(refits)
    print(f"update: {update:.2f} s; refit: {refit_time:.2f} s; ratio {update / refit_time:.2f}")
    ours, theirs = updated.summary(), refit.summary()
    error = np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    gap = ((ours["mean"] - theirs["mean"]) / error).abs().max()
    print(
        f"  by {updated.details['method']}, worth {ours['ess_bulk'].min():.0f} draws; the means differ by at "
        f"most {gap:.1f} Monte Carlo errors"
    )
    return fit


def forecasts(fit):
    print(f"states of 4 batches: {timed(fit.states)[0]:.2f} s")
    seconds, _ = timed(lambda: fit.predict(np.arange(144, 289, 24), batch="D", seed=1))
    print(f"forecast, 1000 paths: {seconds:.2f} s")


def report(label, seconds):
    print(f"{label}: median {1e3 * statistics.median(seconds):.3f} ms")


def streaming(fit):
    rng = np.random.default_rng(1)
    sensor = raptor.Estimator(fit, "D")
    seconds = []
    for now in np.linspace(144.01, 288, 10_000).tolist():
        values = {"Glucose": sensor.estimate(now).mean["Glucose"] + 0.01 * rng.normal()}
        seconds.append(timed(lambda now=now, values=values: sensor.measure(now, values))[0])
    report("one measurement, the first 1,000 of 10,000", seconds[:1000])
    report("one measurement, the last 1,000", seconds[-1000:])

    days, feeds = [], []
    for _ in range(10):
        sensor = raptor.Estimator(fit, "D", actions=[])
        for now in range(168, 289, 24):
            expected = sensor.estimate(now).mean
            values = {name: expected[name] for name in ("VCD", "Viability", "Glucose", "Lactate", "Ammonia")}
            days.append(timed(lambda it=sensor, now=now, values=values: it.measure(now, values))[0])
            volume = rng.uniform(0.015, 0.025)
            feeds.append(timed(lambda it=sensor, now=now, v=volume: it.act(now, feed=v, medium=MEDIUM))[0])
    report("a day's growth and five measurements", days)
    report("one feed", feeds)


if __name__ == "__main__":
    fitted = fits()
    forecasts(fitted)
    streaming(fitted)
