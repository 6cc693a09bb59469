"""Power control and large-scale fading decoding for massive MIMO.

The names in `__all__` are the public interface; submodules may change. Each name is imported on
first use, so that `import lsfd_opt` is quick.
"""

import importlib
from typing import TYPE_CHECKING

from lsfd_opt._version import __version__

if TYPE_CHECKING:
    from lsfd_opt.checks.cross_check import cross_check
    from lsfd_opt.checks.report import Check, Report
    from lsfd_opt.decoding.evaluate import evaluate
    from lsfd_opt.decoding.solution import Solution
    from lsfd_opt.errors import (
        ConvergenceWarning,
        InfeasibleError,
        InputError,
        LsfdError,
        LsfdWarning,
        SolverError,
    )
    from lsfd_opt.files.load import load_network
    from lsfd_opt.files.npz import save_network
    from lsfd_opt.files.solutions import load_solution, save_solution
    from lsfd_opt.models.backends import wmmse
    from lsfd_opt.models.model import Model
    from lsfd_opt.models.subproblems import Subproblem, wmmse_subproblems
    from lsfd_opt.moments.closed_form import closed_form
    from lsfd_opt.moments.combiners import LocalEstimates
    from lsfd_opt.moments.moments import Moments
    from lsfd_opt.moments.monte_carlo import monte_carlo
    from lsfd_opt.network.network import Network
    from lsfd_opt.network.scenario import Scenario
    from lsfd_opt.network.topology import Topology
    from lsfd_opt.solvers.blocks import WmmseState, wmmse_start, wmmse_update
    from lsfd_opt.solvers.max_min import max_min_se
    from lsfd_opt.solvers.min_power import min_power
    from lsfd_opt.solvers.proportional import proportional_fair
    from lsfd_opt.solvers.sum_se import max_sum_se
    from lsfd_opt.studies.drop import Drop
    from lsfd_opt.studies.network_plots import plot_network
    from lsfd_opt.studies.plots import plot_cdf, plot_sweep
    from lsfd_opt.studies.results import load_sweep
    from lsfd_opt.studies.summary import paired_gain, summarize
    from lsfd_opt.studies.sweep import sweep

_MODULES = {
    "checks.cross_check": ("cross_check",),
    "checks.report": ("Check", "Report"),
    "decoding.evaluate": ("evaluate",),
    "decoding.solution": ("Solution",),
    "errors": (
        "ConvergenceWarning",
        "InfeasibleError",
        "InputError",
        "LsfdError",
        "LsfdWarning",
        "SolverError",
    ),
    "files.load": ("load_network",),
    "files.npz": ("save_network",),
    "files.solutions": ("load_solution", "save_solution"),
    "models.backends": ("wmmse",),
    "models.model": ("Model",),
    "models.subproblems": ("Subproblem", "wmmse_subproblems"),
    "moments.closed_form": ("closed_form",),
    "moments.combiners": ("LocalEstimates",),
    "moments.moments": ("Moments",),
    "moments.monte_carlo": ("monte_carlo",),
    "network.network": ("Network",),
    "network.scenario": ("Scenario",),
    "network.topology": ("Topology",),
    "solvers.blocks": ("WmmseState", "wmmse_start", "wmmse_update"),
    "solvers.max_min": ("max_min_se",),
    "solvers.min_power": ("min_power",),
    "solvers.proportional": ("proportional_fair",),
    "solvers.sum_se": ("max_sum_se",),
    "studies.drop": ("Drop",),
    "studies.network_plots": ("plot_network",),
    "studies.plots": ("plot_cdf", "plot_sweep"),
    "studies.results": ("load_sweep",),
    "studies.summary": ("paired_gain", "summarize"),
    "studies.sweep": ("sweep",),
}

__all__ = [
    "Check",
    "ConvergenceWarning",
    "Drop",
    "InfeasibleError",
    "InputError",
    "LocalEstimates",
    "LsfdError",
    "LsfdWarning",
    "Model",
    "Moments",
    "Network",
    "Report",
    "Scenario",
    "Solution",
    "SolverError",
    "Subproblem",
    "Topology",
    "WmmseState",
    "__version__",
    "closed_form",
    "cross_check",
    "evaluate",
    "load_network",
    "load_solution",
    "load_sweep",
    "max_min_se",
    "max_sum_se",
    "min_power",
    "monte_carlo",
    "paired_gain",
    "plot_cdf",
    "plot_network",
    "plot_sweep",
    "proportional_fair",
    "save_network",
    "save_solution",
    "summarize",
    "sweep",
    "wmmse",
    "wmmse_start",
    "wmmse_subproblems",
    "wmmse_update",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # Hidden from type checkers, so that they still flag a misspelt name.

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"lsfd_opt.{module}"), name)
        raise AttributeError(f"module 'lsfd_opt' has no attribute {name!r}")
