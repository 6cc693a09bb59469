import numpy as np
import pytest

import lsfd_opt as lo
from lsfd_opt.plots.network import plot_solution
from tests.sweeps.support import sweep


def test_two_varied_fields_get_panels_and_one_colour_for_each_scheme():
    figure = lo.plot_sweep(
        sweep(drops=2, vary={"antennas": [2, 8, 32, 128], "correlation": [0, 0.5]})
    )
    assert [ax.get_title() for ax in figure.axes] == ["correlation=0.0", "correlation=0.5"]
    first, second = ([line.get_color() for line in ax.lines] for ax in figure.axes)
    assert first == second and len(set(first)) == 2
    assert figure.axes[0].get_xscale() == "log"
    assert "95% confidence" in figure.legends[0].get_title().get_text()


@pytest.mark.parametrize(("points", "is_tick_at_each"), [(4, True), (12, False)])
def test_only_a_few_points_get_a_tick_each(points, is_tick_at_each):
    # These are no round numbers, so Matplotlib's own ticks would miss them.
    antennas = [3 + 7 * point for point in range(points)]
    results = sweep(["mmse/mr/lsfd/full-power"], drops=2, vary={"antennas": antennas})
    ticks = lo.plot_sweep(results).axes[0].get_xticks()
    assert (list(ticks) == antennas) == is_tick_at_each


def test_maps_number_users_and_show_clusters_and_powers_get_a_log_axis(tmp_path):
    network = lo.Scenario(layout="cell-free", cells=9, users=6, pilots=2, antennas=4).drop(1)
    moments = lo.closed_form(network)
    spread = lo.evaluate(moments, np.logspace(-2, 2, 6))
    ax, power, _ = plot_solution(network, spread, lo.evaluate(moments), tmp_path / "a.png").axes
    assert [text.get_text() for text in ax.texts] == list("012345")
    assert network.serving.sum() in [len(x.get_paths()) for x in ax.collections]
    assert power.get_yscale() == "log"


def test_a_user_styles_their_own_curves_and_cell_free_axes_say_stations():
    scenario = lo.Scenario(layout="cell-free", users=3, antennas=2)
    schemes = {"mine": lambda drop: lo.max_min_se(drop.moments()), "MR": "mmse/mr/lsfd/full-power"}
    results = lo.sweep(
        scenario, schemes, drops=2, vary={"cells": [3, 5]}, workers=1, progress=False
    )
    styles = {"mine": {"c": "red", "ls": ":"}}
    for plot in (lo.plot_cdf, lo.plot_sweep):
        ax = plot(results, styles=styles).axes[0]
        mine, other = ax.lines
        assert (mine.get_color(), mine.get_linestyle()) == ("red", ":")
        assert other.get_color() != "red"
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "Stations",
        "Uplink sum SE per station (bit/s/Hz)",
    )
    for wrong in (
        {"nine": {}},
        {"mine": "red"},
        {"mine": {"colour": "red"}},
        {"mine": {"ls": "x"}},
    ):
        with pytest.raises(lo.InputError, match="style"):
            lo.plot_cdf(results, styles=wrong)
