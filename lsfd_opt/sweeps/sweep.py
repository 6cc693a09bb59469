"""sweep: schemes over random drops and over scenario fields."""

from __future__ import annotations

import contextlib
import math
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import joblib
from tqdm import tqdm

from lsfd_opt import inputs
from lsfd_opt.errors import InputError, LsfdWarning
from lsfd_opt.files.atomic import PathLike, as_path
from lsfd_opt.network.scenario import Scenario
from lsfd_opt.sweeps import store
from lsfd_opt.sweeps.chunk import chunk_size
from lsfd_opt.sweeps.cluster import run_on_cluster
from lsfd_opt.sweeps.plan import Plan, SchemeLike, make_plan
from lsfd_opt.sweeps.results import read_frame, write_results
from lsfd_opt.sweeps.workers import run_locally

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    scenario: Scenario,
    schemes: Iterable[SchemeLike] | Mapping[str, SchemeLike],
    *,
    drops: int,
    seed: int = 0,
    vary: Mapping[str, Iterable[Any]] | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    client: Any = None,
    samples: int = 1000,
    iterations: int = 500,
    target_se: float | None = None,
    history: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Run every scheme on the same drops, and return a row for each point, drop and scheme.

    A drop depends only on the seed and its index, so results do not depend on workers or restarts.

    Args:
        schemes: names such as "mmse/mr/lsfd/wmmse", or functions from a `Drop` to a `Solution`;
            or a dict that gives them names of your own.
        vary: lists of values for scenario fields; all combinations run.
        out: a folder that keeps the work, so that the same call resumes and more `drops` extend it.
        workers: processes on this machine. Default: all cores.
        client: a `distributed.Client`, in place of `workers`.
        samples: for combiners other than MR.
        iterations: for wmmse, which starts from square-root powers uniform on [0, sqrt(Pmax)].
        target_se: for min-power, in bit/s/Hz.
        history: keep each run's history, for `load_sweep(out, table="history")`.
        progress: show progress and time left on standard error.

    `status` is "ok", "not-converged", "infeasible" or "solver-error". The last two have NaN for
    numbers. Any but "ok" gives a warning.
    """
    plan = make_plan(
        scenario,
        schemes,
        vary,
        seed=seed,
        samples=samples,
        iterations=iterations,
        target_se=target_se,
        history=history,
    )
    drops = inputs.integer("drops", drops, 1)
    if client is not None and (workers is not None or not hasattr(client, "nthreads")):
        raise InputError("client must be a distributed.Client, and goes without workers.")
    workers = joblib.cpu_count() if workers is None else inputs.integer("workers", workers, 1)
    with contextlib.ExitStack() as stack:
        folder = as_path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        stack.enter_context(store.locked(folder))
        store.prepare(folder, plan.settings(), drops)
        _fill(folder, plan, drops, workers, client, inputs.flag("progress", progress))
        if out is not None:
            write_results(folder, drops)
        results = read_frame(folder, "results", drops)
    troubled = results[results["status"] != "ok"].groupby(["scheme", "status"], sort=False).size()
    if len(troubled):
        rows = len(results) // len(plan.schemes)
        counts = "; ".join(f"{s}: {n} of {rows} drops {why}" for (s, why), n in troubled.items())
        message = f"{counts}. Means leave out drops without a solution."
        warnings.warn(message, LsfdWarning, stacklevel=2)
    return results


def _fill(folder: Path, plan: Plan, drops: int, workers: int, client: Any, progress: bool) -> None:
    """Compute and store the drops that the folder lacks."""
    scenarios, stored = plan.scenarios(), store.finished(folder)
    if client is not None:
        workers = max(1, sum(client.nthreads().values()))
    # Several chunks for each worker, even in a small sweep, in sizes that divide the drops evenly.
    share = math.ceil(drops * len(scenarios) / (4 * workers))
    tasks = []
    for point, scenario in enumerate(scenarios):
        pieces = math.ceil(drops / min(share, chunk_size(plan, scenario)))
        parts = store.missing(stored, point, drops, math.ceil(drops / pieces))
        tasks += [(plan, scenario, part) for part in parts]
    if not tasks:
        return
    if client is None:
        finished = run_locally(tasks, min(workers, len(tasks)))
    else:
        finished = run_on_cluster(tasks, client)
    total = drops * len(scenarios)
    done = total - sum(len(task[2].drops) for task in tasks)
    bar = tqdm(
        total=total, initial=done, unit="drop", disable=not progress, smoothing=0, mininterval=1
    )
    with bar, warnings.catch_warnings(), contextlib.closing(finished):
        # On an error joblib adds advice about the tasks that it cancels.
        warnings.filterwarnings("ignore", message=r".*tasks (which were still|have been success)")
        for part, arrays in finished:
            store.write_part(folder, part, arrays)
            bar.update(len(part.drops))
