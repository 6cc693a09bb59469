import numpy as np
import pytest
from scipy import integrate

import lsfd_opt as lo
from lsfd_opt.network.scattering import scattering_columns
from tests.support import close, expected


def test_exponential_model_is_the_papers_matrix():
    network = lo.Scenario(antennas=6, correlation=0.7).drop(1)
    r = 0.7 * np.exp(1j * np.radians(network.angle_deg[2, 3]))
    matrix = [[r ** (i - j) if i >= j else r.conj() ** (j - i) for j in range(6)] for i in range(6)]
    close(network.covariance(2)[3], network.gain[2, 3] * np.array(matrix), 1e-13)


@pytest.mark.parametrize("law", ["gaussian", "uniform", "laplace"])
def test_local_scattering_matches_the_book(law, tmp_path):
    (tmp_path / "one.csv").write_text("user,cell,pilot,bs,gain_db,angle_deg\n0,0,0,0,-96,30\n")
    fields = {"antennas": 16, "fading": "local-scattering", "angular_law": law}
    row = expected("local-scattering")["first_row"][law]
    ours = lo.load_network(tmp_path / "one.csv", **fields).covariance(0)[0, 0]
    close(ours, np.array(row["real"]) + 1j * np.array(row["imag"]), 0, 1e-7)


def test_local_scattering_at_long_lags_matches_quadrature():
    column = scattering_columns(
        np.array([0.7]), antennas=300, law="uniform", spread=0.05, spacing=0.8
    )[0]
    delta = np.linspace(-1, 1, 2**15 + 1) * 0.05 * np.sqrt(3)
    wave = np.exp(-2j * np.pi * 0.8 * np.arange(300)[:, None] * np.sin(0.7 + delta))
    close(column, integrate.romb(wave) / 2**15, 0, 1e-11)
    line_of_sight = scattering_columns(
        np.array([0.7]), antennas=300, law="laplace", spread=0, spacing=0.5
    )[0]
    close(line_of_sight, np.exp(-1j * np.pi * np.arange(300) * np.sin(0.7)), 0, 1e-11)


def with_link(matrix):
    covariance = np.tile(np.eye(2, dtype=complex), (2, 2, 1, 1))
    covariance[1, 0] = matrix
    return {"covariance": 1e-12 * covariance}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_link([[1, 0.5j], [0.5j, 1]]), r"covariance\[1, 0\] is not Hermitian"),
        (with_link([[1, 2], [2, 1]]), r"covariance\[1, 0\] is not positive semidefinite"),
        (with_link([[1, 0], [0, np.nan]]), r"covariance\[1, 0, 1, 1\] is \(nan"),
        ({"covariance": np.ones((2, 2, 3))}, "bs, user, antenna, antenna"),
        ({"covariance": "R"}, "must hold numbers"),
        ({"covariance": np.full((2, 2, 1, 1), 1e80)}, "Check the units"),
        ({"cell": [1, 2]}, r"cell\[1\] is 2.0. Give a whole number from 0 to 1"),
        ({"pilot": [0, 0.5]}, r"pilot\[1\]"),
        ({"pilot": [0]}, r"pilot has shape \(1,\)"),
        ({"pilot_power_mw": [1, -2]}, r"pilot_power_mw\[1\] is -2"),
        ({"coherence": 2}, "fill the coherence block"),
        ({"pilots": 1}, "pilots must be"),
        ({"serving": [[1, 0], [0, 0]]}, "user 1 no station"),
        ({"serving": [[0, 1], [1, 0]]}, "not among"),
    ],
)
def test_bad_networks(change, message):
    arguments = with_link(np.eye(2)) | {"cell": [0, 1], "pilot": [0, 1]} | change
    with pytest.raises(lo.InputError, match=message):
        lo.Network.from_covariance(arguments.pop("covariance"), **arguments)


def test_a_network_keeps_its_own_copy():
    covariance = np.ones((1, 1, 1, 1), complex)
    network = lo.Network.from_covariance(covariance, cell=[0], pilot=[0])
    covariance *= 5
    assert network.covariance(0).item() == 1
