"""sweep: schemes over random drops and over scenario fields."""

from __future__ import annotations

import contextlib
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import joblib

from lsfd_opt import inputs, log, memory
from lsfd_opt.errors import InputError, SolverError, warn
from lsfd_opt.files.atomic import check_writable, target, warn_if_in_use
from lsfd_opt.inputs import PathLike, as_path
from lsfd_opt.network.network import Network
from lsfd_opt.network.scenario import Scenario
from lsfd_opt.sweeps.compute.runner import Runner
from lsfd_opt.sweeps.plan import (
    MOST_DROPS,
    NETWORKS,
    Digests,
    DrawNetwork,
    Plan,
    SchemeLike,
    check_points,
    make_plan,
    warn_if_one_network,
)
from lsfd_opt.sweeps.results.dataset import UNEQUAL, write_dataset
from lsfd_opt.sweeps.results.tables import TABLES, read_frame, write_table
from lsfd_opt.sweeps.store import storage
from lsfd_opt.sweeps.store.resume import open_folder
from lsfd_opt.sweeps.vary import points
from lsfd_opt.sweeps.workers import by_value
from lsfd_opt.sweeps.workers.local import WorkersLost
from lsfd_opt.sweeps.workers.running import fill

if TYPE_CHECKING:
    import pandas as pd

RESUME_MODES = ("check", "trust", "recompute")
# For the check that the table of results fits into memory.
_BYTES_PER_ROW = 300
# More is taken for a typing error.
_MOST_WORKERS = 4096


def sweep(
    scenario: Scenario | DrawNetwork | Sequence[Network] | None,
    schemes: Iterable[SchemeLike] | Mapping[str, SchemeLike],
    *,
    drops: int | None = None,
    seed: int = 0,
    vary: Mapping[str, Iterable[Any]] | None = None,
    out: PathLike | None = None,
    resume: str = "check",
    workers: int | None = None,
    client: Any = None,
    samples: int = 1000,
    fresh_samples: int | None = None,
    bound: str = "use-and-forget",
    iterations: int = 500,
    target_se: float | None = None,
    direction: str = "uplink",
    dataset: PathLike | None = None,
    history: bool = False,
    table: str = "results",
    progress: bool = True,
) -> pd.DataFrame:
    """Run every scheme on the same drops, and return a row for each point, drop and scheme.

    A drop depends only on the seed and its index, so results do not depend on workers or restarts.

    Args:
        scenario: a Scenario; a function draw_network(rng, **point) that returns a Network, and
            takes its random numbers from `rng`; a sequence of networks, which are the drops; or
            None if your functions need no network.
        schemes: names such as "mmse/mr/lsfd/wmmse", or functions of a `Drop`; or a dict that gives
            them names of your own. A function returns a `Solution`, a dict of its own figures, or
            both. Each figure is one number, for "results", or one for each user, for "users".
        drops: how many. For a sequence of networks, the default is all.
        vary: lists of values for scenario fields, or for the arguments of your functions. All
            combinations run, and a scheme is solved only for the values that concern it.
        out: a folder that keeps the work, so that the same call resumes, and more drops, varied
            values or schemes extend it.
        resume: what to do with the results that `out` holds. "check" computes some again, and
            refuses the sweep if one differs. "trust" keeps them unchecked. "recompute" replaces
            those of your functions, and those of any named scheme that fails the check.
        workers: processes on this machine. Default: all cores.
        client: a `distributed.Client`, in place of `workers`.
        samples: for combiners other than MR.
        fresh_samples: evaluate each answer again on this many new samples, with its combiners,
            powers and weights held. Without them, an SE that is optimised on samples reads too
            high.
        bound: "use-and-forget", or "instantaneous" to report `instantaneous_se` at each scheme's
            powers. Optimisers always work with the first.
        iterations: for wmmse, which starts from square-root powers uniform on [0, sqrt(Pmax)].
        target_se: for min-power, in bit/s/Hz.
        direction: "uplink" or "downlink". Named schemes follow it, and a function that returns a
            Solution of the other direction gets a warning.
        dataset: a .npz file for the gains, powers and SEs of a sweep of one point, and in the
            downlink the weights. Without `out`, a folder beside it keeps the work until the file is
            whole.
        history: keep each run's history, for `load_sweep(out, table="history")`.
        table: "results", or another of `load_sweep`'s, such as "users" for each user's SE.
        progress: show progress and time left on standard error.

    `status` is "ok", "not-converged", "infeasible" or "solver-error". The last two have NaN for
    numbers. Any but "ok" gives a warning.
    """
    networks = _own_networks(scenario)
    plan = make_plan(
        scenario,
        schemes,
        vary,
        seed=seed,
        samples=samples,
        iterations=iterations,
        target_se=target_se,
        history=history,
        direction=direction,
        fresh_samples=fresh_samples,
        bound=bound,
    )
    if inputs.choice("table", table, TABLES) == "history" and not history:
        raise InputError('table="history" needs history=True.')
    drops = _checked_drops(drops, plan, networks)
    workers = _checked_workers(workers, client)
    progress = inputs.flag("progress", progress)
    is_kept = out is not None or dataset is not None
    if inputs.choice("resume", resume, RESUME_MODES) != "check" and not is_kept:
        raise InputError("resume has no effect without a folder to resume. Give out= too.")
    # Before anything is computed, since a function may change its own state when it runs.
    digests: Digests = {name: by_value.digest(code) for name, code in plan.functions.items()}
    if plan.draw_network is not None:
        digests[NETWORKS] = by_value.digest(plan.draw_network)
    said: set[str] = set()
    if plan.has_networks:
        with log.once(said):
            check_points(plan, networks)
        warn_if_one_network(plan, networks, drops)
    file = None if dataset is None else _dataset_path(dataset, plan, networks)
    runner = Runner(plan, networks, keep_inputs=file is not None)

    with _folder(out, file) as folder, storage.locked(folder), log.once(said):
        header = open_folder(folder, runner, digests, drops, resume)
        wanted = drops
        if resume == "recompute":  # All that was removed is replaced, even if fewer are asked for.
            wanted = header["drops"]
        try:
            fill(folder, header, runner, wanted, workers=workers, client=client, progress=progress)
        except WorkersLost as error:
            advice = "Give out= to keep finished work."
            if is_kept:
                advice = "Finished work is kept; run it again."
            raise SolverError(f"{error} {advice}") from error.__cause__
        if out is not None:
            write_table(folder, "results")
        if file is not None:
            with warn_if_in_use():
                write_dataset(file, folder, header, drops, runner)
        results = read_frame(folder, "results", drops)
        wanted_table = results if table == "results" else read_frame(folder, table, drops)
    _warn_of_failures(results, len(plan.schemes))
    return wanted_table


def _own_networks(scenario: object) -> Sequence[Network] | None:
    if isinstance(scenario, Scenario | None) or callable(scenario):
        return None
    if not isinstance(scenario, Sequence) or isinstance(scenario, str) or not len(scenario):
        raise InputError(
            "scenario must be a Scenario, a function that draws a network, or a list of networks, "
            "such as [network]. Give None if your functions need no network."
        )
    return scenario


def _checked_drops(drops: int | None, plan: Plan, networks: Sequence[Network] | None) -> int:
    if networks is None:
        drops = inputs.integer("drops", drops, 1, MOST_DROPS)
    else:
        drops = inputs.integer("drops", len(networks) if drops is None else drops, 1, len(networks))
    rows = drops * len(points(plan.vary)) * len(plan.schemes)
    memory.require(_BYTES_PER_ROW * rows, f"A table of {rows:,} rows", "Use fewer drops")
    return drops


def _checked_workers(workers: int | None, client: Any) -> int:
    if client is not None and (workers is not None or not hasattr(client, "nthreads")):
        raise InputError("client must be a distributed.Client, and goes without workers.")
    if workers is None:
        return int(joblib.cpu_count())
    return inputs.integer("workers", workers, 1, _MOST_WORKERS)


@contextlib.contextmanager
def _folder(out: PathLike | None, dataset: Path | None) -> Iterator[Path]:
    """Where the parts go: in `out`, beside a dataset until that is whole, or to scratch space."""
    if out is not None:
        yield as_path(out)
    elif dataset is not None:
        unfinished = dataset.with_name(f"{dataset.name}.unfinished")
        yield unfinished
        shutil.rmtree(unfinished, ignore_errors=True)
    else:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            yield Path(scratch)


def _warn_of_failures(results: pd.DataFrame, schemes: int) -> None:
    troubled = results[results["status"] != "ok"]
    counts = troubled.groupby(["scheme", "status"], sort=False).size()
    if len(counts):
        drops = len(results) // schemes
        listed = [f"{name}: {n} of {drops} drops {status}" for (name, status), n in counts.items()]
        warn(f"{'; '.join(listed)}. Means leave out drops without a solution.")


def _dataset_path(dataset: PathLike, plan: Plan, networks: Sequence[Network] | None) -> Path:
    if not plan.has_networks:
        raise InputError("A dataset holds the networks' gains. Give a Scenario, or leave it out.")
    if len(points(plan.vary)) > 1:
        raise InputError("A dataset holds one point. Leave out vary, and write one for each.")
    if isinstance(networks, list | tuple) and len({x.gain.shape for x in networks}) > 1:
        raise InputError(UNEQUAL)
    path = target(dataset, [".npz"])
    check_writable(path)
    return path
