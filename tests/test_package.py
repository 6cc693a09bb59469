import inspect
import operator
import pydoc
import re
import subprocess
import sys

import pytest

import lsfd_opt as lo
from tests.support import ROOT, SAMPLES

# Scripts are written against these. A release may add to them, and never remove or reorder.
POSITIONAL = {
    "Downlink": "moments",
    "JointModel": "",
    "Model": "moments",
    "Scenario": "",
    "check_solution": "problem solution",
    "choose_clusters": "moments",
    "closed_form": "network",
    "compare_moments": "mine reference",
    "cross_check": "moments",
    "downlink_se": "b c d power_mw",
    "draw_channels": "network samples",
    "evaluate": "moments power_mw",
    "fractional_power_allocation": "network downlink",
    "fractional_power_control": "network",
    "instantaneous_se": "network power_mw",
    "load_network": "path",
    "load_networks": "path",
    "load_solution": "path",
    "load_sweep": "folder",
    "max_min_se": "moments",
    "max_sum_se": "moments",
    "min_power": "moments target_se",
    "monte_carlo": "network",
    "optimize_combiners": "network",
    "optimize_pilots": "network",
    "paired_gain": "results scheme baseline",
    "plot_cdf": "results",
    "plot_network": "network",
    "plot_sweep": "results",
    "proportional_fair": "moments",
    "save_network": "network path",
    "save_solution": "solution path",
    "summarize": "results",
    "sweep": "scenario schemes",
    "uplink_se": "b c d power_mw",
    "wmmse": "moments",
    "wmmse_start": "moments",
    "wmmse_subproblems": "moments",
    "wmmse_update": "moments state block",
}


@pytest.mark.parametrize(
    "work",
    [
        "",
        "lo.max_sum_se(lo.closed_form(lo.Scenario(antennas=8).drop(0)))",
        "from lsfd_opt.cli.main import main; main(['solve', '--objective', 'full-power'])",
    ],
)
def test_heavy_packages_load_only_when_used(work):
    heavy = "{'cvxpy', 'matplotlib', 'pandas', 'distributed', 'h5py', 'networkx', 'openpyxl'}"
    code = f"import sys, lsfd_opt as lo\n{work}\nprint(sorted({heavy} & set(sys.modules)))"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True)
    assert done.stdout.splitlines()[-1] == b"[]"


def test_every_public_name_loads_and_has_a_docstring():
    lazy = set(lo.__all__) - {"__version__"}
    assert lazy >= set(POSITIONAL)
    assert all(getattr(lo, name).__doc__ for name in lazy)
    assert not hasattr(lo, "max_sum")


def test_options_are_keyword_only():
    functions = {name for name in lo.__all__ if inspect.isfunction(getattr(lo, name))}
    for name in functions | set(POSITIONAL):
        parameters = inspect.signature(getattr(lo, name)).parameters.values()
        leading = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
        assert leading == POSITIONAL[name].split(), name


def test_every_released_name_and_argument_is_still_there():
    """Each line of a sample has a public name, and then its arguments."""
    lines = [line for path in SAMPLES.glob("api-*.txt") for line in path.read_text().splitlines()]
    assert lines
    for name, *arguments in map(str.split, lines):
        value = operator.attrgetter(name)(lo)
        assert not arguments or set(arguments) <= set(inspect.signature(value).parameters), name


def test_help_shows_no_expanded_numpy_type():
    # Without `from __future__ import annotations`, one ArrayLike fills several lines of help().
    expanded = re.compile(r"numpy\._typing|_SupportsArray|numpy\.(ndarray|dtype)\[")
    unreadable = []
    for name in sorted(set(lo.__all__) - {"__version__"}):
        page = pydoc.render_doc(getattr(lo, name), renderer=pydoc.plaintext)
        if expanded.search(page):
            unreadable.append(name)
    assert unreadable == []


def test_help_describes_each_field_of_a_scenario():
    page = pydoc.render_doc(lo.Scenario, renderer=pydoc.plaintext)
    assert "shadowing_db: standard deviation of shadowing, in dB." in page
    assert all(f" {name}: " in lo.Scenario.__doc__ for name in vars(lo.Scenario()))
