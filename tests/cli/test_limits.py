import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import lsfd_opt as lo
from lsfd_opt import memory, progress
from tests.support import ROOT

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and ulimit")


def shell(command):
    line = command.format(lsfd=f"'{sys.executable}' -m lsfd_opt")
    return subprocess.run(["bash", "-c", line], cwd=ROOT, capture_output=True, text=True)


@linux
def test_a_full_output_gives_one_line_and_still_saves(tmp_path):
    done = shell(f"{{lsfd}} solve --antennas 4 --out '{tmp_path}/s.json' > /dev/full")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert len(lo.load_solution(tmp_path / "s.json").se) == 20


@linux
def test_the_guard_sees_ulimit():
    done = shell("ulimit -v 3000000; {lsfd} solve --cells 1600 --antennas 1")
    assert (done.returncode, "GB of memory" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("4:cpu,memory:/a/b", "memory/a/memory.limit_in_bytes"),
    ],
)
def test_the_guard_sees_a_parent_cgroup(line, file, tmp_path, monkeypatch):
    (tmp_path / "cgroup").write_text(line)
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("200000000\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    with pytest.raises(lo.InputError, match=r"limit is 0"):
        memory.require(3e8, "This", "Do less")


def test_outputs_are_checked_first_and_the_result_is_printed_before_saving(
    cli, tmp_path, monkeypatch
):
    (tmp_path / "folder.json").mkdir()
    assert "is a folder" in cli("solve", "absent.csv", "--out", tmp_path / "folder.json")[2]

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    code, out, _ = cli("solve", "--antennas", 4, "--out", tmp_path / "s.json")
    assert (code, "Sum SE" in out) == (2, True)


def test_long_simulations_show_progress_and_absurd_ones_are_refused(cli, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_S", 0)
    assert "Simulating" in cli("solve", "--antennas", 4, "--samples", 20)[2]
    for command in ("solve", "validate"):
        assert "to 1000000000" in cli(command, "--samples", 10**12)[2]


NETWORK = lo.Scenario(layout="cell-free", cells=10, users=8, pilots=4, antennas=4).drop(1)
WORK = {
    "own samples": lambda: lo.Moments.from_samples(
        np.broadcast_to(1j, (20, 25, 40, 40)), np.ones((20, 25, 40))
    ),
    "joint combiners": lambda: lo.optimize_combiners(NETWORK, samples=6000, gap=0.1),
    "local combiners": lambda: lo.monte_carlo(lo.Scenario(cells=1).drop(1), samples=5000),
    "drawn channels": lambda: lo.draw_channels(NETWORK, 1500),
}


@pytest.mark.parametrize("name", WORK)
def test_work_is_refused_or_stays_within_the_limit(name, monkeypatch):
    """The limit is the least power of 1.2 that is not refused."""
    limit = 5e6
    while True:
        monkeypatch.setenv(memory.SETTING, str(limit / 1e9))
        tracemalloc.start()
        try:
            WORK[name]()
            break
        except lo.InputError as error:
            assert "GB of memory" in str(error)
            limit *= 1.2
        finally:
            _, peak = tracemalloc.get_traced_memory()
            tracemalloc.stop()
    assert limit > 5e6
    assert peak < limit
