"""A real scheduler and real workers, all started here and bound to the loopback address."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pandas.testing import assert_frame_equal

import lsfd_opt as lo
from lsfd_opt.sweeps.store import storage
from lsfd_opt.sweeps.workers import cluster
from tests.sweeps.support import check_messages

pytest.importorskip("distributed")
# On Windows, Dask sets its clock by waiting until time.time() gives one value five times in a row.
# Windows' clock does. Wine's is too fine for that, so that any use of Dask hangs there.
_times = [time.time() for _ in range(1000)]
pytestmark = pytest.mark.skipif(
    sys.platform == "win32" and sys.version_info < (3, 13) and len(set(_times)) > len(_times) / 5,
    reason="Dask needs Windows' coarse clock, which this system lacks",
)
SCHEMES = ["mmse/mr/lsfd/wmmse", "mmse/mr/single-layer/full-power"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextlib.contextmanager
def dask(folder, *arguments, **environment):
    folder.mkdir()
    command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, env=os.environ | environment, **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.usefixtures("no_figures")
def test_a_cluster_survives_a_killed_worker_and_refuses_another_version(tmp_path, cli, caplog):
    problem, out, file = tmp_path / "p.toml", tmp_path / "out", tmp_path / "scheduler.json"
    antennas = list(range(8, 24))
    problem.write_text(
        f"[sweep]\ndrops = 20\niterations = 100\nschemes = {SCHEMES}\n"
        f"[sweep.vary]\nantennas = {antennas}"
    )
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            dask(tmp_path / "s", "scheduler", "--port", 0, "--scheduler-file", file)
        )
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        worker = ("worker", address, "--nthreads", 1, "--no-nanny")
        workers = [stack.enter_context(dask(tmp_path / name, *worker)) for name in "ab"]
        client = stack.enter_context(cluster.connect(address))
        client.wait_for_workers(2, timeout=90)
        with ThreadPoolExecutor() as pool:
            run = pool.submit(cli, "sweep", problem, "--out", out, "--scheduler", address)
            wait_until(lambda: storage.finished(out) or run.done())
            workers[0].kill()
            assert len(storage.finished(out)) < len(antennas)
            assert run.result()[0] == 0
        options = {
            "drops": 20,
            "iterations": 100,
            "vary": {"antennas": antennas},
            "progress": False,
        }
        local = lo.sweep(lo.Scenario(), SCHEMES, workers=1, **options)
        assert_frame_equal(lo.load_sweep(out), local, check_exact=True)

        own = [lambda drop, cap: (lo.max_min_se(drop.moments()), {"twice": 2 * cap})]
        here, there = (
            lo.sweep(lo.Scenario(), own, drops=2, vary={"cap": [1, 2]}, progress=False, **where)
            for where in ({"workers": 1}, {"client": client})
        )
        assert_frame_equal(here, there, check_exact=True)

        check_messages(client=client)
        drawn = (lambda rng: lo.Scenario(antennas=4).drop(rng), ["mmse/mr/lsfd/max-min"])
        here, there = (lo.sweep(*drawn, drops=2, **x) for x in ({"workers": 1}, {"client": client}))
        assert here.equals(there)

        with ThreadPoolExecutor() as pool:
            options["out"] = tmp_path / "alone"
            run = pool.submit(lo.sweep, lo.Scenario(), SCHEMES, client=client, **options)
            wait_until(lambda: storage.finished(options["out"]))
            workers[1].kill()
            wait_until(lambda: "last worker has gone" in caplog.text)
            stack.enter_context(dask(tmp_path / "d", *worker))
            assert_frame_equal(run.result(), local, check_exact=True)

        other = shutil.copytree(Path(lo.__file__).parent, tmp_path / "other" / "lsfd_opt")
        (other / "_version.py").write_text('__version__ = "0.0.1"\n')
        stack.enter_context(dask(tmp_path / "c", *worker, PYTHONPATH=str(other.parent)))
        client.wait_for_workers(2, timeout=90)
        code, _, errors = cli("sweep", problem, "--out", tmp_path / "new", "--scheduler", address)
        assert code == 2
        assert "has lsfd-opt 0.0.1" in errors


def test_an_unreachable_scheduler(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        script = (
            "import sys, lsfd_opt.cli.main as cli, lsfd_opt.sweeps.workers.cluster as cluster; "
            "cluster.CONNECT_SECONDS = 0.5; sys.exit(cli.main())"
        )
        command = [
            sys.executable,
            "-c",
            script,
            "reproduce",
            "--out",
            tmp_path,
            "--scheduler",
            address,
        ]
        done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.startswith("lsfd-opt: No Dask scheduler answers")
    assert done.stderr.count("\n") == 1
