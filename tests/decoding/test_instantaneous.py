"""The uplink bound of a receiver that decodes with its channel estimates."""

import numpy as np
import pytest
from scipy import integrate, stats

import lsfd_opt as lo
from lsfd_opt.moments.combiners import COMBINERS
from lsfd_opt.moments.simulation.channels import prepare_channels
from tests.support import agrees, array_network, close, covariances, expected, reference_arrays


@pytest.mark.parametrize("combiner", ["c-mmse", "p-mmse", "p-rzf"])
@pytest.mark.parametrize("power", ["full-power", "unequal-power"])
def test_centralised_combiners_match_the_book(combiner, power):
    power_mw = reference_arrays("user-centric")["power_mw"] if power == "unequal-power" else None
    network = array_network("user-centric")
    solution = lo.instantaneous_se(network, power_mw, combiner=combiner, samples=2000)
    theirs = expected("user-centric")["independent"]["centralised-instantaneous_200000_samples"]
    assert agrees(solution, theirs[power][combiner.removeprefix("c-")])


def literal_single_layer(network, power, combiner, samples):
    """Each user at its home station: the SEs and their standard errors, from drawn pilots."""
    rng = np.random.default_rng(5)
    identity = np.eye(network.antennas)
    energy = network.pilots * network.pilot_power_mw
    logs = np.zeros((samples, network.users))

    def white(*shape):
        return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)

    for bs, matrices in enumerate(covariances(network)):
        values, vectors = np.linalg.eigh(matrices)
        roots = vectors * np.sqrt(values.clip(0))[:, None]
        channel = np.einsum("kab,skb->ska", roots, white(samples, *matrices.shape[:2]))
        noise = white(samples, network.pilots, network.antennas)
        estimate = np.zeros_like(channel)
        floor = identity.astype(complex)
        for k, own in enumerate(matrices):
            sharing = np.flatnonzero(network.pilot == network.pilot[k])
            heard = sum(np.sqrt(energy[i]) * channel[:, i] for i in sharing)
            heard += noise[:, network.pilot[k]]
            psi = identity + sum(energy[i] * matrices[i] for i in sharing)
            estimator = np.sqrt(energy[k]) * own @ np.linalg.inv(psi)
            estimate[:, k] = heard @ estimator.T
            floor += power[k] * (own - np.sqrt(energy[k]) * estimator @ own)
        for k in np.flatnonzero(network.cell == bs):
            v = estimate[:, k]
            if combiner == "l-mmse":
                total = np.einsum("i,sia,sib->sab", power, estimate, estimate.conj()) + floor
                v = np.linalg.solve(total, v[..., None])[..., 0]
            received = power * abs(np.einsum("sa,sia->si", v.conj(), estimate)) ** 2
            rest = np.einsum("sa,ab,sb->s", v.conj(), floor, v).real
            others = np.delete(received, k, axis=1).sum(axis=1)
            logs[:, k] = np.log2(1 + received[:, k] / (others + rest))
    se = (1 - network.pilots / network.coherence) * logs
    return {"se": se.mean(axis=0), "standard_error": stats.sem(se)}


@pytest.mark.parametrize("combiner", ["mr", "l-mmse"])
def test_single_layer_decoding_matches_a_literal_simulation(combiner):
    network = lo.Scenario(users_per_cell=2, antennas=4).drop(3)
    power = np.linspace(20, 200, network.users)
    solution = lo.instantaneous_se(network, power, combiner=combiner, samples=4000)
    assert agrees(solution, literal_single_layer(network, power, combiner, 4000))

    moments = lo.monte_carlo(network, combiner=combiner, samples=4000, power_mw=power)
    assert (solution.se > lo.evaluate(moments, power, decoding="single-layer").se).all()


@pytest.mark.parametrize("combiner", ["mr", "p-mmse"])
def test_one_user_has_the_se_of_an_integral(combiner):
    antennas, gain, power = 2, 0.05, 100
    network = lo.Network.from_covariance(
        gain * np.eye(antennas)[None, None], pilot=[0], pilot_power_mw=power, max_power_mw=power
    )
    estimated = power * gain**2 / (power * gain + 1)
    sinr = stats.gamma(antennas, scale=power * estimated / (power * (gain - estimated) + 1))
    mean_log, _ = integrate.quad(lambda x: np.log2(1 + x) * sinr.pdf(x), 0, np.inf)
    exact = {"se": (1 - 1 / network.coherence) * mean_log, "standard_error": 0}
    assert agrees(lo.instantaneous_se(network, combiner=combiner, samples=20000), exact)


def test_a_silent_user_has_no_se_and_a_seed_repeats():
    network = array_network("user-centric")
    power = np.where(np.arange(network.users) == 2, 0, 100)
    first, second = (lo.instantaneous_se(network, power, samples=20, seed=1) for _ in range(2))
    close(first.se, second.se, 0)
    assert (first.se > 0).tolist() == (power > 0).tolist()


def test_it_is_refused_where_it_is_no_bound():
    with pytest.raises(lo.InputError, match="only linear MMSE"):
        lo.instantaneous_se(array_network("rician-general", "unknown"))
    network = lo.Scenario(users_per_cell=2, antennas=4).drop(0)
    with pytest.raises(lo.InputError, match="for the uplink"):
        lo.instantaneous_se(network, lo.evaluate(lo.Downlink(lo.closed_form(network))))


@pytest.mark.parametrize("fields", [{}, {"rician_factor_db": 3, "los_phase": "known"}])
def test_the_schemes_of_a_drop_share_draws_and_keep_their_own_results(fields):
    scenario = lo.Scenario(layout="cell-free", cells=4, users=5, pilots=2, antennas=3, **fields)
    receivers = ["mr/single-layer/max-min", "l-mmse/single-layer/fractional"]
    receivers += ["p-mmse/single-layer/full-power", "c-mmse/single-layer/fractional"]
    schemes = [f"mmse/{receiver}" for receiver in receivers]
    options = {"drops": 1, "samples": 25, "bound": "instantaneous", "table": "users", "workers": 1}
    together = lo.sweep(scenario, schemes, progress=False, **options)
    for scheme, rows in together.groupby("scheme"):
        close(rows["se"], lo.sweep(scenario, [scheme], progress=False, **options)["se"])


def test_small_chunks_drawn_together_have_the_samples_of_single_ones():
    network = lo.Scenario(users_per_cell=1, antennas=3, rician_factor_db=3, los_phase="known").drop(
        0
    )
    channels, rng = prepare_channels(network, [0, 2], "mmse"), np.random.default_rng(0)
    one_by_one = np.concatenate([channels.draw(rng, count) for count in (3, 2)], axis=3)
    close(channels.draw(np.random.default_rng(0), 3, 2), one_by_one)


def test_a_failed_simulation_costs_a_sweep_only_its_drop(monkeypatch):
    overflow = lambda *_, **__: np.array([np.inf])  # noqa: E731
    monkeypatch.setattr("lsfd_opt.decoding.instantaneous.log_sinr_sums", overflow)
    options = {"drops": 1, "bound": "instantaneous", "workers": 1, "progress": False}
    with pytest.warns(lo.LsfdWarning, match="solver-error"):
        results = lo.sweep(lo.Scenario(antennas=2), ["mmse/mr/single-layer/full-power"], **options)
    assert results["status"].tolist() == ["solver-error"]


def l_mmse_in_place(local):
    """Overwrites all that it is given."""
    matrix, scaled = local.error_covariance, local.all_estimates
    matrix += np.eye(len(matrix))
    scaled *= np.sqrt(local.all_power_mw)
    v = np.linalg.solve(matrix + scaled @ scaled.conj().swapaxes(1, 2), local.estimates)
    for value in vars(local).values():
        if isinstance(value, np.ndarray):
            value[...] = 0
    return v


@pytest.mark.parametrize("fields", [{}, {"rician_factor_db": 3}])
def test_a_combiner_that_changes_its_argument_gets_the_right_se(fields):
    network = lo.Scenario(users_per_cell=2, antennas=4, **fields).drop(1)

    def both_bounds(combiner):
        options = {"combiner": combiner, "samples": 50}
        statistical = lo.evaluate(lo.monte_carlo(network, **options))
        return statistical.se, lo.instantaneous_se(network, **options).se

    # As a function, the built-in combiner gets the same samples. As a name, it may get others.
    close(both_bounds(l_mmse_in_place), both_bounds(COMBINERS["l-mmse"]))


def test_an_error_in_a_sweeps_bound_names_the_scheme(monkeypatch):
    monkeypatch.setattr("lsfd_opt.decoding.instantaneous.log_sinr_sums", lambda *_, **__: 1 / 0)
    schemes = {"mine": "mmse/mr/single-layer/full-power"}
    options = {"drops": 1, "bound": "instantaneous", "workers": 1, "progress": False}
    with pytest.raises(ZeroDivisionError, match="bound of 'mine', on drop 0"):
        lo.sweep(lo.Scenario(antennas=2), schemes, **options)
