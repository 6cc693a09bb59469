"""What travels to a worker and back."""

import contextlib
import functools
import sys
import traceback
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController

from lsfd_opt import progress
from lsfd_opt.inputs import Array
from lsfd_opt.network.network import Network
from lsfd_opt.sweeps import by_value
from lsfd_opt.sweeps.chunk import Outcome, Warned, run_chunk
from lsfd_opt.sweeps.digest import network_digest
from lsfd_opt.sweeps.drop import Drop
from lsfd_opt.sweeps.plan import Plan
from lsfd_opt.sweeps.store import Part

INPUTS = ("gain", "pilot", "cell", "serving", "pilot_power_mw", "max_power_mw")


class Task(NamedTuple):
    """`networks` are the user's own, if any. With `keep`, the part holds their INPUTS too."""

    part: Part
    point: dict[str, Any]
    names: list[str]
    networks: list[Network] | None
    keep: bool


class Finished(NamedTuple):
    part: Part
    arrays: dict[str, Array]
    warned: list[Warned]


class Packed(NamedTuple):
    """A plan with the user's functions as they are now, and how many ids CVXPY has given out."""

    plan: bytes
    ids: int


def work(plan: Plan, task: Task) -> Finished:
    """One BLAS thread a task: no oversubscription, and the same rounding for any worker count."""
    scenario = plan.at(task.point)
    own: list[Any] = task.networks or [None for _ in task.part.drops]
    with _threadpools().limit(limits=1), progress.hidden():
        pairs = zip(task.part.drops, own, strict=True)
        drops = [Drop(scenario, plan.seed, i, plan.samples, network=x) for i, x in pairs]
        table = list(zip(*run_chunk(plan, task.names, drops), strict=True))
    networks = [drop.network for drop in drops]
    arrays = _arrays(table, max(network.users for network in networks), plan.history)
    if task.networks:
        arrays["network"] = np.array([network_digest(network) for network in networks])
        arrays["sizes"] = np.array([network.gain.shape for network in networks])
    if task.keep and len({network.gain.shape for network in networks}) == 1:
        arrays |= {name: np.array([getattr(x, name) for x in networks]) for name in INPUTS}
    return Finished(task.part, arrays, [x for row in table for each in row for x in each.warned])


def _arrays(table: list[tuple[Outcome, ...]], users: int, history: bool) -> dict[str, Array]:
    """[drop, scheme, ...], with NaN past the users of a smaller network."""
    arrays = {
        name: np.full((len(table), len(table[0]), users), np.nan) for name in ("se", "power_mw")
    }
    for place in np.ndindex(len(table), len(table[0])):
        se, power, *_ = table[place[0]][place[1]]
        arrays["se"][place][: len(se)], arrays["power_mw"][place][: len(se)] = se, power
    arrays["status"] = np.array([[x.status for x in row] for row in table])
    if history:
        arrays["history_length"] = np.array([[len(x.history) for x in row] for row in table])
        arrays["history"] = np.concatenate([x.history for row in table for x in row])
    return arrays


def pack(plan: Plan) -> Packed:
    """Raises CannotTravel if a function's present values cannot be sent."""
    counter = sys.modules.get("cvxpy.lin_ops.lin_utils")
    ids = counter.ID_COUNTER.count if counter and plan.functions else 0
    return Packed(by_value.dumps(plan), ids)


def work_remotely(packed: Packed, task: Task) -> bytes:
    """A scheme's exception travels as a value, so that no executor takes it for its own."""
    if packed.ids:  # CVXPY counts ids in each process, and a user's variable must keep its own.
        from cvxpy.lin_ops.lin_utils import ID_COUNTER

        ID_COUNTER.count = max(ID_COUNTER.count, packed.ids)
    try:
        return bytes(cloudpickle.dumps(work(cloudpickle.loads(packed.plan), task)))
    except Exception as error:
        error.add_note("In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)[-4:]))
        for value in (error, _Bare(error)):
            with contextlib.suppress(Exception):
                if str(cloudpickle.loads(data := cloudpickle.dumps(value))) == str(error):
                    return bytes(data)
        return bytes(
            cloudpickle.dumps(RuntimeError("".join(traceback.format_exception_only(error))))
        )


def unpack(data: bytes) -> Finished:
    result = cloudpickle.loads(data)
    if isinstance(result, Exception):
        raise result
    return Finished(*result)


class _Bare:
    """Rebuilds an exception without its __init__, whose arguments pickle may not know."""

    def __init__(self, error: Exception) -> None:
        self._error = error

    def __reduce__(self) -> tuple[Any, ...]:
        return _new_error, (type(self._error), self._error.args), vars(self._error)


def _new_error(kind: type[Exception], args: tuple[Any, ...]) -> Exception:
    error = kind.__new__(kind, *args)
    error.args = args
    return error


@functools.cache
def _threadpools() -> ThreadpoolController:
    return ThreadpoolController()
