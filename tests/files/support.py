"""The books' workspaces, and a small network as a user would save it."""

import numpy as np
from scipy import io

import lsfd_opt as lo
from tests.support import REFERENCE


def variables(name):
    return {
        k: v for k, v in io.loadmat(REFERENCE / f"{name}.mat").items() if not k.startswith("__")
    }


FREE, MASSIVE = variables("cell-free-book"), variables("massive-mimo-book")
DRAWN = lo.Scenario(layout="cell-free", cells=5, users=4, pilots=2, antennas=3).drop(1)
GAIN = DRAWN.gain * 10**-9.6
DB = 10 * np.log10(GAIN)
BASE = {"antennas": 3, "noise_dbm": -96}
