"""optimize_combiners and team MMSE, against a generic solver over every sample's own combiner."""

import json

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag

import lsfd_opt as lo
from lsfd_opt.design.combiners import rounds
from lsfd_opt.moments.simulation.centralised import SharedDraws
from lsfd_opt.moments.sums import batch_sizes
from tests.design.support import GAP, RIVAL_ACCURACY, one_drop
from tests.support import SAMPLES, close, edge_networks
from tests.sweeps.support import sweep

DIRECTIONS = ["uplink", "downlink"]
BEST = ["c-mmse", "team-mmse"]
FREE = lo.Scenario(layout="cell-free", cells=5, users=4, pilots=2, antennas=2, side_m=300)
NETWORK = FREE.drop(1)
FEW = 10
UNIT_MW = 100


def tiny_network(scattered):
    """3 stations of 2 antennas serve 3 users on 2 pilots. Without scattering, h is known."""
    los = 0.2 * np.random.default_rng(0).normal(size=(3, 3, 2, 2)).view(complex)[..., 0]
    covariance = scattered * np.broadcast_to(np.eye(2), (3, 3, 2, 2))
    network = lo.Network.from_covariance(covariance, pilot=[0, 1, 0], serving="all", los=los)
    return network.replace(station_power_mw=[20, 200, 100], max_power_mw=[200, 50, 100])


class OwnCombiners:
    """A variable for each sample, station and user, on the samples of `optimize_combiners`.

    One unit of power is UNIT_MW, so that the solver's numbers are near 1.
    """

    def __init__(self, network, combiner):
        draws = SharedDraws(network, estimator="mmse", seed=0, sizes=batch_sizes(FEW))
        chunks = [estimates for _, _, estimates in draws.chunks(exact=False)]
        h = np.concatenate(chunks, axis=2).swapaxes(1, 2)  # [bs, sample, antenna, user]
        self.is_team = combiner == "team-mmse"
        if self.is_team:  # Its stations each have their own stream.
            seen = {bs: [] for bs in range(3)}
            spy = lambda local: seen[local.bs].append(local.all_estimates) or local.estimates  # noqa: E731
            lo.monte_carlo(network, combiner=spy, samples=FEW)
            h = np.array([np.concatenate(seen[bs]) for bs in range(3)])
        # With known channels one sample says it all, and the problem is the classical one.
        self.samples = FEW if network.covariance(0).any() else 1
        self.h = h[:, : self.samples] * np.sqrt(UNIT_MW)
        # The error covariances are multiples of the identity.
        self.error = UNIT_MW * draws.channels.error_covariance[:, :, 0, 0].real.clip(0)
        entries = 3 * self.samples * 2  # [bs, sample, antenna]
        self.v = [cp.Variable(entries, complex=True) for _ in range(3)]

    def energy(self, bs, user):
        entries = self.samples * 2
        return cp.sum_squares(self.v[user][bs * entries : (bs + 1) * entries]) / self.samples

    def gains(self, heard):
        """The matrices [bs, sample, entry of v] that take a combiner to h^H v."""
        rows = self.h[..., heard].conj().reshape(-1, 1, 2)
        return block_diag(*rows).reshape(3, self.samples, -1)

    def mean(self, user, heard):
        return self.gains(heard).mean(axis=1).sum(axis=0) @ self.v[user]

    def leaks(self, user, heard):
        """A vector whose squared norm is what this pair adds to the interference, at unit power."""
        mean = self.mean(user, heard) * (user != heard)
        if self.samples == 1:
            return cp.hstack([mean])
        gains = self.gains(heard)
        parts = gains if self.is_team else [gains.sum(axis=0)]
        rows = [(part - part.mean(axis=0)) / np.sqrt(FEW) for part in parts]
        rows.append(np.diag(np.sqrt(self.error[:, heard] / FEW).repeat(FEW * 2)))
        # The triangular factor has the same norm, and no rows of rounding errors.
        return cp.hstack([mean, np.linalg.qr(np.vstack(rows), mode="r") @ self.v[user]])

    def meets(self, sinr):
        """The downlink's SINR targets, as cones."""
        cones = []
        for user in range(3):
            heard = cp.hstack([*(self.leaks(sender, user) for sender in range(3)), np.ones(1)])
            cones.append(np.sqrt(sinr[user]) * cp.norm(heard) <= cp.real(self.mean(user, user)))
        return cones


def solved(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve("CLARABEL")
    assert problem.status == cp.OPTIMAL
    return problem.value


@pytest.mark.alike
@pytest.mark.parametrize("scattered", [0, 0.02], ids=["known", "fading"])
@pytest.mark.parametrize("combiner", BEST)
def test_the_downlink_against_a_cone_program(combiner, scattered):
    network = tiny_network(scattered)
    own = OwnCombiners(network, combiner)
    radiated = cp.hstack([sum(own.energy(bs, user) for user in range(3)) for bs in range(3)])
    options = {"combiner": combiner, "direction": "downlink", "samples": FEW, "gap": 1e-5}
    _, fair = lo.optimize_combiners(network, priority=[1, 2, 1], **options)
    limit = network.station_power_mw / UNIT_MW
    load = cp.max(radiated / limit)
    assert solved(load, own.meets(fair.sinr)) <= 1 + 1e-6
    assert solved(load, own.meets(2 ** (1.0001 * fair.se / (1 - 2 / 200)) - 1)) > 1

    _, least = lo.optimize_combiners(
        network, objective="min-power", target_se=0.95 * fair.se, **options
    )
    within_limits = [*own.meets(least.sinr), radiated <= limit]
    close(least.bracket, UNIT_MW * solved(cp.sum(radiated), within_limits), 1e-4)
    close(least.se, 0.95 * fair.se, 1e-6)


@pytest.mark.alike
@pytest.mark.parametrize("scattered", [0, 0.02], ids=["known", "fading"])
@pytest.mark.parametrize("combiner", BEST)
def test_the_uplink_against_a_generic_solver(combiner, scattered):
    network = tiny_network(scattered)
    own = OwnCombiners(network, combiner)
    options = {"combiner": combiner, "samples": FEW, "gap": 1e-6}
    _, fair = lo.optimize_combiners(network, **options)
    close((fair.power_mw / network.max_power_mw).max(), 1)
    power = fair.power_mw / UNIT_MW
    for user in range(3):  # No combiner gives a user more at these powers.
        leaks = sum(p * cp.sum_squares(own.leaks(user, j)) for j, p in enumerate(power))
        noise = sum(own.energy(bs, user) for bs in range(3))
        least = solved(leaks + noise, [own.mean(user, user) == 1])
        close(fair.sinr[user], power[user] / least, 1e-4)

    # By duality, the least total power is that of the downlink without limits.
    _, least = lo.optimize_combiners(
        network, objective="min-power", target_se=0.8 * fair.se, **options
    )
    total = sum(own.energy(bs, user) for bs in range(3) for user in range(3))
    close(least.bracket, UNIT_MW * solved(total, own.meets(least.sinr)), 1e-4)


@pytest.mark.alike
@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("index", range(4))
def test_no_other_combiner_beats_the_bracket(index, direction):
    *widths, _, beaten_by = one_drop(index, direction)
    assert max(widths) <= GAP * (1 + RIVAL_ACCURACY)
    assert beaten_by <= RIVAL_ACCURACY


@pytest.mark.parametrize("network", [NETWORK, lo.Scenario(users_per_cell=2, antennas=3).drop(0)])
def test_team_mmse_holds_lsfd_and_needs_no_weights(network):
    team, local = (lo.monte_carlo(network, combiner=x, samples=100) for x in (BEST[1], "l-mmse"))
    assert (lo.evaluate(team).se >= lo.evaluate(local).se).all()
    close(lo.evaluate(team, decoding="equal-weights").se, lo.evaluate(team).se)


@pytest.mark.alike
@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("combiner", [*BEST, "lp-mmse"])
def test_the_final_moments_pass_a_direct_simulation(combiner, direction):
    network = lo.Scenario(users_per_cell=1, antennas=3).drop(0) if combiner == BEST[1] else NETWORK
    moments, _ = lo.optimize_combiners(network, combiner=combiner, direction=direction, gap=0.02)
    report = lo.cross_check(lo.Downlink(moments), network=network, optimisers=False)
    assert report.passed, report


@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("combiner", BEST)
def test_users_and_stations_that_take_no_part(combiner, direction):
    options = {"combiner": combiner, "direction": direction, "samples": 20}
    silent = NETWORK.replace(serving="all", station_power_mw=[0, 100, 100, 100, 100])
    _, fair = lo.optimize_combiners(silent, priority=[1, 0, 1, 1], **options)
    assert (fair.optimum, fair.power_mw[1]) == ("global", 0)
    assert fair.bracket[0] > 0

    unheard = edge_networks()["unheard user"]
    _, fair = lo.optimize_combiners(unheard, **options | {"gap": 0.05})
    assert fair.bracket == (0, 0)
    assert fair.se[1:].min() > 0
    with pytest.raises(lo.InfeasibleError, match="no signal: user 0"):
        lo.optimize_combiners(unheard, objective="min-power", target_se=0.1, **options)


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_targets_are_infeasible_only_if_no_combiner_meets_them(direction):
    options = {"direction": direction, "samples": 50}
    _, fair = lo.optimize_combiners(NETWORK, **options)
    first_round, (low, high) = fair.history[0], fair.bracket
    options["objective"] = "min-power"
    _, least = lo.optimize_combiners(NETWORK, target_se=(first_round + low) / 2, **options)
    assert least.se.min() > first_round
    with pytest.raises(lo.InfeasibleError, match="all such combiners") as caught:
        lo.optimize_combiners(NETWORK, target_se=1.01 * high, **options)
    assert caught.value.proven
    close(caught.value.best_target_se, low, 2e-3)
    with pytest.raises(lo.InfeasibleError, match="another may reach it") as caught:
        lo.optimize_combiners(NETWORK, combiner="p-rzf", target_se=2 * high, **options)
    assert not caught.value.proven


def own_combiner(local):
    matrix = (local.all_estimates * local.all_power_mw) @ local.all_estimates.conj().mT
    return np.linalg.solve(matrix + np.eye(len(local.error_covariance)), local.estimates)


@pytest.mark.parametrize(
    ("options", "frozen"),
    [
        ({"combiner": own_combiner}, lo.max_min_se),
        ({"combiner": "c-mmse", "estimator": "ls"}, lo.max_min_se),
        ({"combiner": "p-mmse", "objective": "sum-se"}, lo.max_sum_se),
        ({"combiner": "l-mmse", "objective": "proportional-fair"}, lo.proportional_fair),
        ({"combiner": "rzf", "direction": "downlink"}, lambda m: lo.max_min_se(lo.Downlink(m))),
    ],
)
def test_any_other_case_starts_frozen_and_claims_no_optimum(options, frozen):
    _, solution = lo.optimize_combiners(NETWORK, samples=50, **options)
    first_layer = {key: options[key] for key in ("combiner", "estimator") if key in options}
    first = frozen(lo.monte_carlo(NETWORK, samples=50, **first_layer))
    close(solution.history[0], first.history[-1], 2e-4)
    assert (np.diff(solution.history) >= 0).all()
    assert (solution.optimum, solution.bracket, solution.converged) == ("none", None, True)


def test_a_model_that_minimises_keeps_its_lowest_round():
    total = cp.Variable()

    def least_power(moments):
        model = lo.Model(moments)
        return model.minimize(total, [cp.sum(model.power_mw) <= total, model.se >= 1])

    moments, solution = lo.optimize_combiners(NETWORK, objective=least_power, samples=50)
    assert solution.history[-1] < 0.95 * solution.history[0]
    close([total.value, lo.min_power(moments, 1).power_mw.sum()], solution.history[-1], 1e-5)


def test_ctrl_c_keeps_the_best_round(monkeypatch):
    offer = rounds.Best.offer

    def interrupted(best, found):
        offer(best, found)
        raise KeyboardInterrupt

    monkeypatch.setattr(rounds.Best, "offer", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        lo.optimize_combiners(NETWORK, samples=20)
    solution = caught.value.solution
    assert (solution.converged, solution.optimum) == (False, "none")
    close(solution.bracket[0], lo.max_min_se(caught.value.moments).se.min())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"combiner": "mr"}, "does not depend on the powers"),
        ({"objective": "fractional"}, "sets the powers in advance"),
        ({"objective": "sum-se", "direction": "downlink"}, "dual uplink"),
        ({"objective": "min-power"}, "go together"),
        ({"objective": "wmmse", "priority": 1}, "priority is only for"),
        ({"objective": lo.max_min_se, "decoding": "lsfd"}, "decoding has no effect"),
        ({"objective": lambda moments: 3}, "must return an uplink Solution"),
        ({"decoding": "equal-weights"}, "second layer does not apply"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(lo.InputError, match=message):
        lo.optimize_combiners(NETWORK, samples=10, **options)


@pytest.mark.parametrize("suffix", [".json", ".mat"])
def test_a_solution_says_what_its_optimum_covers_also_when_saved(tmp_path, suffix):
    moments, joint = lo.optimize_combiners(NETWORK, samples=20)
    assert "optimize_combiners" in str(lo.max_min_se(moments))
    lo.save_solution(joint, tmp_path / f"a{suffix}")
    paths = (tmp_path / f"a{suffix}", SAMPLES / f"solution-v3{suffix}")
    saved, released = map(lo.load_solution, paths)
    assert "over all linear combiners" in str(saved)
    assert "over all linear combiners" in str(released)
    close(saved.bracket, joint.bracket)
    close(released.bracket, [1.241733, 1.241736], 1e-6)


def test_the_command(cli, tmp_path):
    lo.save_network(NETWORK, tmp_path / "n.npz")
    flags = "--optimize-combiners --objective max-min --samples 20 --gap 0.01 --json"
    result = json.loads(cli("solve", tmp_path / "n.npz", *flags.split())[1])
    assert result["scheme"] == "mmse/c-mmse/single-layer/max-min@joint"
    close(result["se"], lo.optimize_combiners(NETWORK, samples=20, gap=0.01)[1].se)
    assert "nothing to rebuild" in cli("solve", "--optimize-combiners", "--combiner", "mr")[2]


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_fresh_samples_judge_the_final_combiners(direction):
    schemes = ["mmse/team-mmse/lsfd/max-min@joint", "mmse/l-mmse/lsfd/max-min"]
    options = {"drops": 1, "direction": direction, "samples": 2000}
    own, fresh = (sweep(schemes, FREE, fresh_samples=n, **options) for n in (None, 20_000))
    assert own["min_se"][0] > own["min_se"][1]
    close(fresh["total_power_mw"], own["total_power_mw"])
    # The standard error of one user's SE is under 2% here.
    close(fresh["sum_se_per_cell"], own["sum_se_per_cell"], 0.04)
    assert (fresh["min_se"] != own["min_se"]).all()


def test_a_scheme_that_cannot_be_joint_is_refused_before_any_work():
    with pytest.raises(lo.InputError, match="nothing to rebuild"):
        sweep(["mmse/mr/lsfd/max-min@joint"])
    with pytest.raises(lo.InputError, match="team-mmse is l-mmse"):
        lo.instantaneous_se(NETWORK, combiner="team-mmse")


def test_least_power_near_the_largest_target_closes_its_bracket(monkeypatch):
    options = {"antennas": 4, "noise_dbm": 0, "serving": "all", "station_power_mw": [10, 1000]}
    network = lo.Network.from_gains([[1], [0.003]], **options)
    options = {"objective": "min-power", "target_se": 4.63, "direction": "downlink", "samples": 50}
    _, least = lo.optimize_combiners(network, **options)
    assert least.optimum == "global"
    assert 11.96 <= least.power_mw.sum() <= 12.01

    monkeypatch.setattr("lsfd_opt.design.combiners.rounds.MOST_ROUNDS", 5)
    with pytest.warns(lo.ConvergenceWarning, match=r"proven to lie between.*lower target_se"):
        lo.optimize_combiners(network, **options)
