"""uplink_se and downlink_se against `evaluate`, in each array library that is installed."""

import functools

import array_api_strict as strict
import numpy as np
import pytest
from hypothesis import given

import lsfd_opt as lo
from tests.support import PHASES, array_network, close, edge_networks, random_network, seeds

# The strict library refuses to mix arrays of this device with any that a formula made elsewhere.
OTHER_DEVICE = strict.Device("device1")
PRESETS = ["paper", "cell-free-book", "three-slope"]


def random_powers(moments, seed=0):
    """Uplink [user] and downlink [bs, user] powers, some of them zero."""
    rng = np.random.default_rng(seed)
    uplink = moments.max_power_mw * rng.random(moments.users) * (rng.random(moments.users) < 0.9)
    sends = (moments.output >= 0) & (rng.random(moments.output.shape) < 0.8)
    return uplink, sends * rng.random(sends.shape) * 200 / moments.users


def both_se(moments, convert=np.asarray):
    arrays = [convert(array) for array in moments.to_arrays()]
    uplink, downlink = map(convert, random_powers(moments))
    return (
        lo.uplink_se(*arrays, uplink, prelog=moments.prelog),
        lo.downlink_se(*arrays, downlink, prelog=moments.prelog),
    )


def evaluated(moments):
    uplink, downlink = random_powers(moments)
    system = lo.Downlink(moments, station_power_mw=1000)
    return lo.evaluate(moments, uplink).se, lo.evaluate(system, downlink).se


def single(array):
    return array.astype(np.complex64 if array.dtype.kind == "c" else np.float32)


def awkward_moments():
    """Cellular with missing links, and cell-free with absent outputs and complex means."""
    cell_free = lo.Scenario.preset(
        "cell-free-book", cells=6, users=4, pilots=2, antennas=2, rician_factor_db=3
    )
    moments = lo.closed_form(cell_free.drop(0))
    assert (moments.output < 0).any() and moments.mean_gain.imag.any()
    return [moments, lo.closed_form(edge_networks()["missing links"])]


@given(seeds)
def test_both_equal_evaluate_on_any_network(seed):
    moments = lo.closed_form(random_network(seed))
    close(both_se(moments), evaluated(moments))


@pytest.mark.parametrize("phase", PHASES)
@pytest.mark.parametrize("name", ["rician-cellular", "rician-cell-free"])
def test_both_equal_evaluate_with_a_line_of_sight(name, phase):
    moments = lo.closed_form(array_network(name, phase))
    close(both_se(moments), evaluated(moments))


def test_both_equal_evaluate_on_unusual_networks_and_other_combiners():
    book = lo.Scenario.preset("cell-free-book", cells=6, users=4, pilots=2).drop(0)
    simulated = [lo.monte_carlo(book, combiner=name, samples=20) for name in ("l-mmse", "p-mmse")]
    for moments in (*map(lo.closed_form, edge_networks().values()), *simulated):
        close(both_se(moments), evaluated(moments))


@pytest.mark.parametrize("preset", PRESETS)
def test_the_presets_in_double_and_single_precision(preset):
    moments = lo.closed_form(lo.Scenario.preset(preset).drop(0))
    close(both_se(moments), evaluated(moments))
    rough = both_se(moments, single)
    assert {se.dtype for se in rough} == {np.dtype(np.float32)}
    close(rough, evaluated(moments), 1e-3)


@given(seeds)
def test_from_arrays_undoes_to_arrays(seed):
    moments = lo.closed_form(random_network(seed))
    kept = {name: getattr(moments, name) for name in ("max_power_mw", "prelog", "cell")}
    again = lo.Moments.from_arrays(*moments.to_arrays(), **kept)
    close(evaluated(again)[0], evaluated(moments)[0])
    assert all(map(np.array_equal, again.to_arrays(), moments.to_arrays()))


def test_a_strict_library_on_its_own_device(small):
    for moments in (small, *awkward_moments()):
        results = both_se(moments, lambda array: strict.asarray(array, device=OTHER_DEVICE))
        assert {se.device for se in results} == {OTHER_DEVICE}
        on_host = [np.asarray(se.to_device(strict.Device("CPU_DEVICE"))) for se in results]
        close(on_host, evaluated(moments))


@pytest.mark.parametrize("convert", [np.asarray, strict.asarray])
def test_batch_axes_broadcast(convert):
    drops = [lo.closed_form(lo.Scenario(users_per_cell=2, antennas=8).drop(i)) for i in range(4)]
    arrays = [np.stack(each) for each in zip(*(x.to_arrays() for x in drops), strict=True)]
    for direction, formula in enumerate((lo.uplink_se, lo.downlink_se)):
        powers = np.stack([random_powers(drops[0], seed)[direction] for seed in range(3)])
        one_by_one = [[formula(*x.to_arrays(), power) for x in drops] for power in powers]
        # The moments stay NumPy's, as they would beside a tensor of powers.
        close(np.asarray(formula(*arrays, convert(powers[:, None]))), one_by_one)


def test_whole_numbers_lists_and_one_power_for_all(small):
    arrays = small.to_arrays()
    for power in (
        200,
        [200] * 8,
        np.full(8, 200),
        np.full(8, 200, np.longdouble),
        strict.full(8, 200),
    ):
        close(np.asarray(lo.uplink_se(*arrays, power, prelog=small.prelog)), lo.evaluate(small).se)
    assert lo.uplink_se(*map(single, arrays), 200).dtype == np.float32


def test_what_an_absent_output_holds_is_ignored():
    moments = awkward_moments()[0]
    b, c, d = moments.to_arrays()
    b[d == 0] = c[d == 0] = 7
    uplink, downlink = random_powers(moments)
    close(lo.uplink_se(b, c, d, uplink, prelog=moments.prelog), evaluated(moments)[0])
    close(
        lo.downlink_se(b, c, d, downlink + (d == 0), prelog=moments.prelog), evaluated(moments)[1]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"power_mw": [1, 1, -1, 1, 1, 1, 1, 1]}, r"power_mw\[2\] is not valid.*0 or more"),
        ({"power_mw": strict.full(8, strict.nan)}, r"power_mw\[0\] is not valid"),
        ({"power_mw": np.ones((8, 1))}, r"Give \[..., user\], which ends in \(8,\)"),
        ({"power_mw": np.ones(8, complex)}, "power_mw is complex"),
        ({"power_mw": "full"}, "must hold numbers"),
        ({"power_mw": np.ones((3, 8)), "d": np.ones((2, 4, 8))}, "batch axes differ"),
        ({"d": np.ones(8)}, "as to_arrays does"),
        ({"b": np.ones((8, 8))}, r"ends in \(4, 8, 8\)"),
        ({"b": np.full((4, 8, 8), np.inf)}, r"b\[0, 0, 0\] is not valid"),
        ({"power_mw": np.ma.masked_equal(np.arange(8.0), 3)}, "masked entries"),
        ({"prelog": 20e6}, "prelog must be from 0 to 1"),
    ],
)
def test_bad_arguments(small, change, message):
    arguments = dict(zip("bcd", small.to_arrays(), strict=True)) | {"power_mw": 200}
    with pytest.raises(lo.InputError, match=message):
        lo.uplink_se(**arguments | change)


def test_an_overflow_is_no_result(small):
    arrays = map(single, small.to_arrays())
    with np.errstate(all="ignore"), pytest.raises(lo.SolverError, match="double precision"):
        lo.downlink_se(*arrays, np.full((4, 8), 3e38, np.float32))


def test_the_downlink_takes_no_powers_by_user_alone(small):
    with pytest.raises(lo.InputError, match=r"\[..., bs, user\]"):
        lo.downlink_se(*small.to_arrays(), np.ones(8))


@pytest.mark.parametrize("convert", [np.asarray, strict.asarray])
def test_weights_give_the_downlinks_optimum(convert, paper):
    for moments in (paper, *awkward_moments()):
        best = lo.max_min_se(lo.Downlink(moments))
        se = lo.downlink_se(*moments.to_arrays(), weights=convert(best.weights))
        close(moments.prelog * np.asarray(se), best.se)


@pytest.mark.parametrize("sent", [{}, {"power_mw": np.ones((4, 8)), "weights": np.ones((4, 8))}])
def test_the_downlink_takes_powers_or_weights(small, sent):
    with pytest.raises(lo.InputError, match="either power_mw or weights"):
        lo.downlink_se(*small.to_arrays(), **sent)


def se_of_weights(b, c, d, weights):
    return lo.downlink_se(b, c, d, weights=weights)


def torch_gradients(formula, arrays):
    torch = pytest.importorskip("torch")
    tensors = [torch.tensor(array, requires_grad=True) for array in arrays]
    formula(*tensors).sum().backward()
    return [tensor.grad.numpy(force=True) for tensor in tensors]


def jax_gradients(formula, arrays):
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    gradient = jax.jit(jax.grad(lambda *each: formula(*each).sum(), argnums=(0, 1, 2, 3)))
    return [np.conj(each) for each in gradient(*arrays)]  # JAX's complex gradient is conjugated.


@pytest.mark.parametrize("gradients", [torch_gradients, jax_gradients])
@pytest.mark.parametrize(
    ("direction", "formula"), [(0, lo.uplink_se), (1, lo.downlink_se), (1, se_of_weights)]
)
def test_gradients_against_finite_differences(gradients, direction, formula):
    step = 1e-5  # A central difference is then off by about step^2 + 1e-16 / step.
    for moments in awkward_moments():
        power = random_powers(moments)[direction]
        power[..., 0] = 0
        if formula is se_of_weights:
            power = np.sqrt(power) * np.exp(1j * np.arange(moments.users))
        arrays = [*moments.to_arrays(), power]
        found = gradients(formula, arrays)
        assert all(np.isfinite(gradient).all() for gradient in found)
        for place, array in enumerate(arrays):
            for index in np.argwhere(array)[:: max(1, array.size // 40)]:
                change = np.zeros_like(array)
                change[*index] = step * array[*index]
                above, below = (
                    formula(*arrays[:place], array + sign * change, *arrays[place + 1 :]).sum()
                    for sign in (1, -1)
                )
                predicted = np.vdot(found[place], change).real
                close(predicted / step, (above - below) / (2 * step), 1e-6, 1e-8)


@pytest.mark.parametrize("gradients", [torch_gradients, jax_gradients])
def test_the_uplink_has_its_true_slope_at_zero_power(gradients):
    step_mw = 1e-7
    for moments in awkward_moments():
        arrays = moments.to_arrays()
        silent = np.zeros(moments.users)
        forward = lo.uplink_se(*arrays, step_mw * np.eye(moments.users)).sum(axis=1) / step_mw
        close(gradients(lo.uplink_se, [*arrays, silent])[3], forward, 1e-4)


@pytest.mark.parametrize("gradients", [torch_gradients, jax_gradients])
@pytest.mark.parametrize("preset", PRESETS)
def test_gradients_in_single_precision(gradients, preset):
    moments = lo.closed_form(lo.Scenario.preset(preset).drop(0))
    for formula, power in zip((lo.uplink_se, lo.downlink_se), random_powers(moments), strict=True):
        arrays = [*moments.to_arrays(), power]
        exact = gradients(formula, arrays)[3]
        close(gradients(formula, list(map(single, arrays)))[3], exact, 0, 1e-3 * abs(exact).max())


@pytest.mark.filterwarnings("ignore:There is a performance drop")  # PyTorch loops over conj.
@pytest.mark.parametrize("library", ["torch", "jax"])
def test_vmap_gives_what_a_batch_axis_gives(library):
    module = pytest.importorskip(library)
    convert = module.tensor if library == "torch" else module.numpy.asarray
    moments = awkward_moments()[0]
    for direction, formula in enumerate((lo.uplink_se, lo.downlink_se)):
        se_at = functools.partial(formula, *moments.to_arrays())
        powers = np.stack([random_powers(moments, seed)[direction] for seed in range(3)])
        # JAX may be in single precision.
        close(np.asarray(module.vmap(se_at)(convert(powers))), se_at(powers), 1e-5)
