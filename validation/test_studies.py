"""Checks that need many drops or a large network: pytest validation

Some run a test of the suite on more cases than it has time for.
"""

import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lsfd_opt as lo
from lsfd_opt.cli.main import main
from lsfd_opt.moments.combiners import NAMES
from tests import test_seeds
from tests.checks import test_cross_check
from tests.downlink import test_nonnegative
from tests.moments import test_correlated, test_rician
from tests.solvers import test_optimisers
from tests.support import ESTIMATORS, PHASES, ROOT, TABLES, close, reference_network
from tests.sweeps.support import sweep


@pytest.mark.parametrize("name", TABLES)
def test_the_papers_networks_pass_the_cross_check(name):
    test_cross_check.test_reference_networks_pass(name)


def test_a_large_cell_free_network_passes_the_cross_check():
    network = lo.Scenario(layout="cell-free", cells=100, users=40, pilots=10, antennas=4).drop(1)
    report = lo.cross_check(lo.closed_form(network), network=network, samples=1000)
    assert report.passed, report


def test_the_cross_check_draws_its_released_samples_in_several_chunks():
    errors = test_seeds.cross_check(users=40, samples=70_000)
    close(errors, [3.478118658, 2.0390059028], test_seeds.DOUBLE_PRECISION)


@pytest.mark.parametrize("seed", range(100))
def test_nonnegative_optima_equal_cone_programs(seed):
    test_nonnegative.test_against_cone_programs(seed)


@pytest.mark.parametrize("index", range(100))
def test_the_search_on_many_drops(index):
    test_optimisers.test_the_search_escapes_local_optima_that_one_start_does_not(index)


def test_switching_off_finds_the_best_of_ten_stations(capsys):
    runpy.run_path(str(ROOT / "problems" / "switching_off.py"))
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[-2] for line in lines] == ["3368.52", "3368.52"]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", ["general-covariance", "toeplitz"])
def test_mr_converges_at_the_square_root_rate(name, estimator):
    toeplitz = lo.Scenario(users_per_cell=2, antennas=33, correlation=0.7)
    network = toeplitz.drop(1) if name == "toeplitz" else reference_network(name)
    exact = lo.closed_form(network, estimator=estimator)
    size = np.sqrt(exact.variance + abs(exact.mean_gain) ** 2)
    worst = {}
    for samples in (100, 6400):
        errors = []
        for seed in range(8):
            got = lo.monte_carlo(
                network, estimator=estimator, combiner="mr", samples=samples, seed=seed
            )
            mean_error = abs(got.mean_gain - exact.mean_gain) / size
            rest = abs(got.variance - exact.variance) / size**2, abs(got.noise / exact.noise - 1)
            errors.append([mean_error.max(), *(error.max() for error in rest)])
        worst[samples] = np.mean(errors, axis=0)
    ratio = worst[100] / worst[6400]
    assert ((ratio > 8 / 2) & (ratio < 8 * 2)).all(), ratio


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_max_min_reads_too_high_on_its_own_samples(direction):
    scenario = lo.Scenario(layout="cell-free", cells=9, users=5, pilots=2, antennas=2)
    schemes = ["mmse/lp-mmse/lsfd/max-min"]
    own, fresh = (
        sweep(schemes, scenario, drops=20, direction=direction, fresh_samples=samples)["min_se"]
        for samples in (None, 200)
    )
    assert stats.ttest_1samp(np.log(own / fresh), 0, alternative="greater").pvalue < 0.05


@pytest.mark.parametrize("phase", [*PHASES, None])
@pytest.mark.parametrize("combiner", [name for name in NAMES if name != "zf"])
def test_every_combiner_with_every_phase(combiner, phase):
    # Each estimator meets each combiner and each phase.
    estimator = ESTIMATORS[(NAMES.index(combiner) + [*PHASES, None].index(phase)) % 3]
    test_rician.test_every_combiner_against_the_literal_simulation(combiner, phase, estimator)


def test_every_figure_of_the_paper_is_reproduced(tmp_path):
    assert main(["reproduce", "all", "--drops", "4", "--out", str(tmp_path), "--workers", "1"]) == 0
    agrees = pd.read_csv(tmp_path / "claims.csv")["agrees"]
    assert len(agrees) == 29 and agrees.sum() >= 26  # Four drops are far from Gaussian.
    assert len([*tmp_path.glob("fig*.png"), *tmp_path.glob("fig*.pdf")]) == 18


@pytest.mark.parametrize("seed", range(40))
def test_correlated_stations_equal_the_literal_formulas(seed):
    test_correlated.check_uplink(seed)
    test_correlated.check_downlink(seed)
