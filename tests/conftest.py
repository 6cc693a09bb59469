import collections
import gc
import itertools
import os

# The suite runs a process on each core, so BLAS threads would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests start dozens of processes, and without cached bytecode each would compile the package.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings

import lsfd_opt as lo
from lsfd_opt.cli.main import main

# CVXPY makes many short-lived objects, and the default of 700 spends 3% of the time collecting.
gc.set_threshold(50_000)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=10, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--every-case", action="store_true", help="run all cases of tests marked alike"
    )


def pytest_collection_modifyitems(config, items):
    """Keep half of the cases that are alike. By the parity of bits, a grid keeps every level."""
    if config.getoption("--every-case"):
        return
    numbers = collections.defaultdict(itertools.count)
    left_out = [
        item
        for item in items
        if item.get_closest_marker("alike") and next(numbers[item.function]).bit_count() % 2
    ]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session")
def paper():
    return lo.closed_form(lo.Scenario().drop(1))


@pytest.fixture(scope="session")
def small():
    return lo.closed_form(lo.Scenario(users_per_cell=2, antennas=32).drop(1))


@pytest.fixture
def cli(capsys):
    """Run the command; return its exit code, output and errors."""

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def no_figures(monkeypatch):
    """A command builds its figures but does not render them, which takes half a second each."""
    monkeypatch.setattr("lsfd_opt.plots.style.save_both", lambda figure, stem: None)
