"""sweep: schemes over random drops and over scenario fields."""

from __future__ import annotations

import contextlib
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import joblib

from lsfd_opt import inputs, memory
from lsfd_opt.errors import InputError, LsfdWarning, SolverError
from lsfd_opt.files.atomic import PathLike, as_path, check_writable, target
from lsfd_opt.network.network import Network
from lsfd_opt.network.scenario import Scenario
from lsfd_opt.sweeps import resume, store
from lsfd_opt.sweeps.dataset import UNEQUAL, write_dataset
from lsfd_opt.sweeps.plan import MOST_DROPS, Plan, SchemeLike, check_points, make_plan, points
from lsfd_opt.sweeps.results import read_frame, write_results
from lsfd_opt.sweeps.running import Runner
from lsfd_opt.sweeps.workers import WorkersLost

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    scenario: Scenario | Sequence[Network],
    schemes: Iterable[SchemeLike] | Mapping[str, SchemeLike],
    *,
    drops: int | None = None,
    seed: int = 0,
    vary: Mapping[str, Iterable[Any]] | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    samples: int = 1000,
    iterations: int = 500,
    target_se: float | None = None,
    direction: str = "uplink",
    dataset: PathLike | None = None,
    history: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Run every scheme on the same drops, and return a row for each point, drop and scheme.

    A drop depends only on the seed and its index, so results do not depend on workers or restarts.

    Args:
        scenario: a Scenario, or a sequence of your own networks, which are then the drops.
        schemes: names such as "mmse/mr/lsfd/wmmse", or functions from a `Drop` to a `Solution`;
            or a dict that gives them names of your own.
        drops: how many. For your own networks, the default is all.
        vary: lists of values for scenario fields; all combinations run.
        out: a folder that keeps the work, so that the same call resumes, and more drops, varied
            values or schemes extend it.
        workers: processes on this machine. Default: all cores.
        client: a `distributed.Client`, in place of `workers`.
        samples: for combiners other than MR.
        iterations: for wmmse, which starts from square-root powers uniform on [0, sqrt(Pmax)].
        target_se: for min-power, in bit/s/Hz.
        direction: "uplink" or "downlink", for the named schemes.
        dataset: a .npz file for the gains, powers and SEs of a sweep of one point. Without `out`,
            a folder beside it keeps the work until the file is whole.
        history: keep each run's history, for `load_sweep(out, table="history")`.
        progress: show progress and time left on standard error.

    `status` is "ok", "not-converged", "infeasible" or "solver-error". The last two have NaN for
    numbers. Any but "ok" gives a warning.
    """
    networks = None if isinstance(scenario, Scenario) else scenario
    if networks is not None and not (
        isinstance(networks, Sequence) and not isinstance(networks, str) and len(networks)
    ):
        raise InputError("scenario must be a Scenario or a list of networks, such as [network].")
    plan = make_plan(
        scenario if isinstance(scenario, Scenario) else None,
        schemes,
        vary,
        seed=seed,
        samples=samples,
        iterations=iterations,
        target_se=target_se,
        history=history,
        direction=direction,
    )
    most = MOST_DROPS if networks is None else len(networks)
    drops = inputs.integer("drops", most if drops is None and networks else drops, 1, most)
    rows = drops * len(points(plan.vary)) * len(plan.schemes)
    memory.require(300 * rows, f"A table of {rows:,} rows", "Use fewer drops")
    if client is not None and (workers is not None or not hasattr(client, "nthreads")):
        raise InputError("client must be a distributed.Client, and goes without workers.")
    workers = joblib.cpu_count() if workers is None else inputs.integer("workers", workers, 1, 4096)
    check_points(plan, networks)
    file = None if dataset is None else _dataset_path(dataset, plan, networks)
    runner, resumes = (
        Runner(plan, networks, keep=file is not None),
        out is not None or file is not None,
    )
    with contextlib.ExitStack() as stack:
        if out is not None or file is None:
            folder = as_path(
                stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
            )
        else:
            folder = file.with_name(f"{file.name}.unfinished")
        stack.enter_context(store.locked(folder))
        header = resume.prepare(folder, plan, drops, networks, runner.compute)
        try:
            runner.fill(folder, header, drops, workers, client, inputs.flag("progress", progress))
        except WorkersLost as error:
            kept = (
                "Finished work is kept; run it again."
                if resumes
                else "Give out= to keep finished work."
            )
            raise SolverError(f"{error} {kept}") from error.__cause__
        finally:
            resume.forget_changed(folder, header, plan)
        if out is not None:
            write_results(folder)
        if file is not None:
            write_dataset(file, folder, header, drops, runner.network)
        results = read_frame(folder, "results", drops)
    if out is None and file is not None:
        shutil.rmtree(folder)
    troubled = results[results["status"] != "ok"].groupby(["scheme", "status"], sort=False).size()
    if len(troubled):
        rows = len(results) // len(plan.schemes)
        counts = "; ".join(f"{s}: {n} of {rows} drops {why}" for (s, why), n in troubled.items())
        message = f"{counts}. Means leave out drops without a solution."
        warnings.warn(message, LsfdWarning, stacklevel=2)
    return results


def _dataset_path(dataset: PathLike, plan: Plan, networks: Sequence[Network] | None) -> Path:
    if len(points(plan.vary)) > 1:
        raise InputError("A dataset holds one point. Leave out vary, and write one for each.")
    if isinstance(networks, list | tuple) and len({x.gain.shape for x in networks}) > 1:
        raise InputError(UNEQUAL)
    check_writable(path := target(dataset, [".npz"]))
    return path
