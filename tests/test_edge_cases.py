"""Every entry point on legal but unusual networks. Any warning fails a test."""

import numpy as np
import pytest

import lsfd_opt as lo
from tests.support import ESTIMATORS, close, edge_networks, literal_sinr

NETWORKS = edge_networks()


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", NETWORKS)
def test_optimisers(name, estimator):
    network = NETWORKS[name]
    simulated = lo.monte_carlo(network, estimator=estimator, combiner="l-mmse", samples=50)
    for moments in (lo.closed_form(network, estimator=estimator), simulated):
        for decoding in ("lsfd", "single-layer"):
            full = lo.evaluate(moments, decoding=decoding)
            best, fair = (f(moments, decoding=decoding) for f in (lo.max_sum_se, lo.max_min_se))
            least = lo.min_power(moments, full.se / 2, decoding=decoding)
            wmmse = lo.wmmse(moments, decoding=decoding, iterations=30, tol=0)
            balanced = lo.proportional_fair(moments, decoding=decoding)
            assert min(best.sum_se, wmmse.sum_se) >= full.sum_se - 1e-9
            assert fair.se.min() >= full.se.min() * (1 - 1e-9)
            close(fair.bracket, fair.se.min(), 1e-8)
            close(least.se, full.se / 2, 1e-7)
            for s in (full, best, fair, least, wmmse, balanced):
                close(s.sinr, literal_sinr(moments, s.power_mw, s.weights), 1e-8, 1e-100)
                assert ((s.power_mw >= 0) & (s.power_mw <= moments.max_power_mw)).all()
        for decoding in ("approximate", "near-optimal", "equal-weights"):
            assert (
                lo.evaluate(moments, decoding=decoding).se <= lo.evaluate(moments).se + 1e-9
            ).all()
        assert np.isfinite(
            lo.wmmse(moments, decoding="approximate", iterations=30, tol=0).history
        ).all()


@pytest.mark.parametrize("name", NETWORKS)
def test_cross_check(name):
    report = lo.cross_check(lo.closed_form(NETWORKS[name]), network=NETWORKS[name])
    assert report.passed, report


def test_one_user_by_hand():
    network = lo.Network.from_covariance([[0.01 * np.eye(10)]], cell=[0], pilot=[0])
    quality = 200 * 0.01**2 / (200 * 0.01 + 1)
    sinr = 10 * 200 * quality / (200 * 0.01 + 1)
    close(lo.max_sum_se(lo.closed_form(network)).sum_se, 199 / 200 * np.log2(1 + sinr))
