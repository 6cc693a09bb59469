"""A function that draws the networks, in place of a scenario."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given

import lsfd_opt as lo
from lsfd_opt.sweeps.fingerprint import fingerprint, same_network
from lsfd_opt.sweeps.store import storage
from tests.support import close, covariances, random_network, seeds
from tests.sweeps.support import SMALL, same, sweep

FAIR = "mmse/mr/lsfd/max-min"
VARY = {"antennas": [4, 8]}


def drawing(power_mw):
    def draw_network(rng, antennas=16):
        return dataclasses.replace(SMALL, antennas=antennas, max_power_mw=power_mw).drop(rng)

    return draw_network


def test_a_function_of_a_scenario_gives_that_scenarios_results():
    schemes = [
        FAIR,
        "mmse/rzf/lsfd/max-min",
        lambda x: lo.evaluate(x.moments(), x.point["antennas"]),
    ]
    options = {"vary": VARY, "drops": 2, "fresh_samples": 20, "table": "users"}
    ours, theirs = (sweep(schemes, source, **options) for source in (drawing(200), SMALL))
    same(ours.drop(columns=["se", "power_mw"]), theirs.drop(columns=["se", "power_mw"]))
    close(ours["se"], theirs["se"], 1e-7)


def test_workers_and_an_interruption_change_nothing(tmp_path, monkeypatch):
    alone = sweep([FAIR], drawing(200), vary=VARY)
    write = storage.write_part

    def stop_after_one(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(storage, "write_part", stop_after_one)
        sweep([FAIR], drawing(200), vary=VARY, out=tmp_path)
    same(sweep([FAIR], drawing(200), vary=VARY, out=tmp_path, workers=2), alone)


def test_an_edited_function_is_noticed(tmp_path):
    sweep([FAIR], drawing(200), out=tmp_path)
    with pytest.raises(lo.InputError, match="the function that draws the networks"):
        sweep([FAIR], drawing(1), out=tmp_path)
    with pytest.raises(lo.InputError, match="differs in its networks"):
        sweep([FAIR], SMALL, out=tmp_path)
    same(sweep([FAIR], drawing(1), out=tmp_path, resume="recompute"), sweep([FAIR], drawing(1)))


def test_a_dataset_holds_the_networks_of_its_point(tmp_path):
    options = {"vary": {"antennas": [4]}, "out": tmp_path / "out"}
    sweep([FAIR], drawing(200), drops=1, **options)
    sweep([FAIR], drawing(200), drops=2, dataset=tmp_path / "a.npz", **options)
    close(np.load(tmp_path / "a.npz")["gain"], [SMALL.drop(0, index=i).gain for i in range(2)])


def test_sizes_may_differ_and_values_keep_their_types():
    def draw_network(rng, kind):
        return lo.Scenario(users_per_cell=int(rng.integers(1, 4)), antennas=4).drop(rng)

    values = [None, "a", np.float32(0.5)]
    users = sweep([FAIR], draw_network, vary={"kind": values}, table="users")
    assert list(dict.fromkeys(users["kind"])) == values
    assert users.groupby("drop").size().nunique() > 1
    assert len(lo.summarize(users, metric="se")) == 3


def test_notes_are_said_once_and_an_error_names_its_drop(caplog):
    def draw_network(rng):
        return lo.Network.from_gains(rng.random((2, 2)), antennas=2, noise_dbm=0)

    sweep([FAIR], draw_network)
    assert caplog.text.count("uncorrelated") == 1

    def failing(rng):
        return draw_network(rng) if rng.random() > 0.5 else {}[0]

    with pytest.raises(KeyError) as caught:
        sweep([FAIR], failing, drops=30)
    with pytest.raises(KeyError):
        eval(
            caught.value.__notes__[0].split("which is ")[1][:-1],
            {"np": np, "draw_network": failing},
        )


@pytest.mark.parametrize(
    ("function", "vary", "message"),
    [
        (drawing(1), {"antenas": [4]}, "'antenas'. Did you mean 'antennas'"),
        (lambda rng, height: None, {}, "missing a required argument: 'height'"),
        (drawing(1), {"antennas": [np.ones(2)]}, "finite numbers, texts or None"),
        (lambda rng, user: None, {"user": [1]}, "is a column of the results"),
        (lambda rng: SMALL, {}, "returned a Scenario"),
        (lambda rng: SMALL.drop(np.random.default_rng()), {}, "two different ones"),
        (lambda rng: SMALL.drop(rng, index=1), {}, "index has no effect"),
    ],
)
def test_bad_functions(function, vary, message):
    with pytest.raises(lo.InputError, match=message):
        sweep([FAIR], function, vary=vary)


def test_drops_that_are_all_one_network_get_a_warning():
    def forgets_rng(rng, antennas):
        return dataclasses.replace(SMALL, antennas=antennas).drop(rng if antennas == 4 else 1)

    with pytest.warns(lo.LsfdWarning, match="drops at {'antennas': 8} are all the same network"):
        sweep([FAIR], forgets_rng, vary=VARY)
    with pytest.warns(lo.LsfdWarning, match="first 6 drops are all the same network"):
        sweep([FAIR], [SMALL.drop(1) for _ in range(6)])
    two = [SMALL.drop(1), SMALL.drop(2)]
    assert len(sweep([FAIR], lambda rng: two[rng.integers(2)], drops=12)) == 12


def reordered(order=lambda gain: np.arange(8), rounding=0):
    def draw_network(rng):
        drop = SMALL.drop(rng)
        users = order(drop.gain.max(axis=0))
        matrices = covariances(drop)[:, users] * (1 + rounding * rng.random((4, 8, 1, 1)))
        return lo.Network.from_covariance(matrices, pilot=drop.pilot[users], cell=drop.cell[users])

    return draw_network


def test_other_networks_are_noticed_even_if_the_results_are_the_same(tmp_path):
    schemes = [FAIR, lambda drop: lo.evaluate(drop.moments(), 0)]
    for number, scheme in enumerate(schemes):
        folder = tmp_path / str(number)
        sweep([scheme], reordered(), out=folder, drops=3)
        with pytest.raises(lo.InputError, match=r"differs in its networks.*recompute"):
            sweep([scheme], reordered(np.argsort), out=folder)
        # Another processor rounds differently.
        assert len(sweep([scheme], reordered(rounding=1e-7), out=folder, drops=4)) == 4


def test_a_folder_without_fingerprints_notices_sorted_users_by_their_powers(tmp_path):
    sweep([FAIR], reordered(), out=tmp_path, drops=2)
    for part in tmp_path.glob("parts/*.npz"):
        arrays = dict(np.load(part))
        np.savez(part, network=np.full(len(arrays.pop("fingerprint")), "digest"), **arrays)
    with pytest.raises(lo.InputError, match="no longer gives its stored results"):
        sweep([FAIR], reordered(np.argsort), out=tmp_path)


def test_a_list_of_networks_may_differ_by_rounding(tmp_path):
    def networks(rounding):
        return [reordered(rounding=rounding)(np.random.default_rng(seed)) for seed in range(3)]

    sweep([FAIR], networks(0), out=tmp_path, drops=2)
    assert len(sweep([FAIR], networks(1e-7), out=tmp_path, drops=3)) == 3
    with pytest.raises(lo.InputError, match="differs in network 0"):
        sweep([FAIR], networks(1e-2), out=tmp_path, drops=3)


@given(seeds)
def test_a_fingerprint_sees_a_change_in_the_weakest_link(seed):
    network = random_network(seed, spread_db=120)
    matrices = covariances(network)
    weakest = network.gain == network.gain[network.gain > 0].min()
    prints = [
        fingerprint(lo.Network.from_covariance(x, pilot=network.pilot, cell=network.cell))
        for x in (matrices, matrices * (1 + 1e-9), matrices * (1 + 0.1 * weakest[..., None, None]))
    ]
    assert [same_network(prints[0], other) for other in prints[1:]] == [True, False]
