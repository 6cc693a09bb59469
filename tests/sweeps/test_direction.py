"""A sweep's direction: its own schemes, and what tables and plots say."""

import csv

import pytest

import lsfd_opt as lo
from tests.support import SAMPLES, close
from tests.sweeps.support import sweep

UP = {"mine": lambda drop: lo.max_min_se(drop.moments("ls"))}
DOWN = {"mine": lambda drop: lo.max_min_se(drop.downlink("ls"))}


def test_a_function_on_the_drops_downlink_is_the_named_scheme():
    results = sweep(DOWN | {"named": "ls/mr/lsfd/max-min"}, direction="downlink", drops=2)
    close(results["min_se"][::2], results["min_se"][1::2])


def test_a_solution_of_the_other_direction_warns_once(tmp_path):
    with pytest.warns(lo.LsfdWarning, match=r"an uplink Solution.*drop.downlink\(\)") as said:
        sweep(UP, direction="downlink", drops=3)
    assert len(said) == 1
    with pytest.warns(lo.LsfdWarning, match='a downlink Solution.*direction="downlink"'):
        sweep(DOWN, drops=2, out=tmp_path)
    with pytest.raises(lo.InputError, match="differs in direction"):
        sweep(DOWN, drops=2, out=tmp_path, direction="downlink")


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_tables_and_plots_name_the_direction(direction):
    names = ["mmse/mr/lsfd/full-power", "mmse/mr/single-layer/full-power"]
    results = sweep(names, direction=direction, drops=2, vary={"antennas": [4, 8]})
    for table in (results, lo.summarize(results), lo.paired_gain(results, *names)):
        assert table.attrs["direction"] == direction
    label = f"{direction.capitalize()} minimum SE (bit/s/Hz)"
    assert lo.plot_sweep(results, metric="min_se").axes[0].get_ylabel() == label
    assert lo.plot_cdf(results, metric="min_se").axes[0].get_xlabel() == label


@pytest.mark.usefixtures("no_figures")
def test_the_commands_tables_name_the_direction(cli, tmp_path):
    code, out, _ = cli("sweep", SAMPLES / "problem-v1.toml", "--out", tmp_path, "--workers", 1)
    assert code == 0
    assert "Sum SE per cell (bit/s/Hz) in the uplink" in out
    assert "on the same drops in the uplink" in out
    for name in ("summary.csv", "gains.csv"):
        rows = csv.DictReader((tmp_path / name).read_text().splitlines())
        assert {row["direction"] for row in rows} == {"uplink"}


@pytest.mark.usefixtures("no_figures")
def test_the_command_speaks_of_stations_in_a_cell_free_network(cli, tmp_path):
    problem = tmp_path / "p.toml"
    problem.write_text('[sweep]\ndrops = 2\nschemes = ["mmse/mr/lsfd/full-power"]')
    flags = "--layout cell-free --cells 4 --users 3 --antennas 2 --workers 1 --out"
    code, out, _ = cli("sweep", problem, *flags.split(), tmp_path / "out")
    assert code == 0
    assert "Sum SE per station (bit/s/Hz) in the uplink" in out
