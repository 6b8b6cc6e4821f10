import runpy
from importlib.resources import files

import numpy as np
from scipy.stats import binom

import raptor
from tests.benchmarks.coverage import coverage
from tests.twin.cases import fit_at

FED_BATCH = files("raptor_models") / "fed-batch"


def test_bands_cover_exactly_simulated_truth():
    """Too few data sets to tell 85% from 95%, as the benchmark does, but enough to catch a wrong band."""
    shares = coverage(24)
    assert (shares >= binom.ppf(0.001, 24, 0.9) / 24).all()
    assert shares.mean() < 1


def test_the_fed_batch_model_is_the_one_that_its_script_writes():
    written = runpy.run_path(str(FED_BATCH / "make_model.py"))["network"]().model()
    paths = [
        raptor.simulate(each, [50, 100]) for each in (written, raptor.load_model(FED_BATCH / "model.xml"))
    ]
    for species in written.species:
        np.testing.assert_allclose(paths[0][species.id], paths[1][species.id], rtol=1e-6, atol=1e-9)


def test_the_fed_batch_data_suit_their_true_values():
    truth = runpy.run_path(str(FED_BATCH / "make_data.py"))["TRUTH"]
    fit = fit_at(raptor.load(FED_BATCH / "problem.toml"), truth)
    assert [finding.level for finding in fit.checks()] == ["note"] * 3
    volumes = fit.states([288])["Volume"].sel(statistic="mean", time=288)
    np.testing.assert_allclose(volumes, 1 + 9 * np.array([0.025, 0.035, 0.015, 0.02]))
