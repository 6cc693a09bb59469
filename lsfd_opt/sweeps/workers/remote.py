"""What travels to a worker and back."""

import contextlib
import sys
import traceback
from typing import Any, NamedTuple

import cloudpickle

from lsfd_opt.sweeps.compute.tasks import Finished, Task, work
from lsfd_opt.sweeps.plan import Plan
from lsfd_opt.sweeps.workers import by_value

# The innermost frames are the user's own. Those further out are the sweep's.
_FRAMES_SHOWN = 4


class Packed(NamedTuple):
    """A plan with the user's functions as they are now, and how many ids CVXPY has given out."""

    plan: bytes
    cvxpy_ids: int


def pack(plan: Plan) -> Packed:
    """Raises CannotTravel if a function's present values cannot be sent."""
    lin_utils = sys.modules.get("cvxpy.lin_ops.lin_utils")
    cvxpy_ids = lin_utils.ID_COUNTER.count if lin_utils and plan.on_own_code else 0
    return Packed(by_value.dumps(plan), cvxpy_ids)


def work_remotely(packed: Packed, task: Task) -> bytes:
    """A scheme's exception travels as a value, so that no executor takes it for its own."""
    # CVXPY counts ids in each process, and a user's variable must keep its own.
    if packed.cvxpy_ids:
        from cvxpy.lin_ops.lin_utils import ID_COUNTER

        ID_COUNTER.count = max(ID_COUNTER.count, packed.cvxpy_ids)
    try:
        plan = cloudpickle.loads(packed.plan)
        return bytes(cloudpickle.dumps(work(plan, task)))
    except Exception as error:
        frames = traceback.format_tb(error.__traceback__)[-_FRAMES_SHOWN:]
        error.add_note("In the worker:\n" + "".join(frames))
        return _pickled_error(error)


def unpack(data: bytes) -> Finished:
    """A worker's result. If it sent an exception, that is raised here."""
    result = cloudpickle.loads(data)
    if isinstance(result, Exception):
        raise result
    return Finished(*result)


def _pickled_error(error: Exception) -> bytes:
    """The error in the most faithful form whose message survives pickling."""
    for form in (error, _ErrorWithoutInit(error)):
        with contextlib.suppress(Exception):
            data = cloudpickle.dumps(form)
            if str(cloudpickle.loads(data)) == str(error):
                return bytes(data)
    text = "".join(traceback.format_exception_only(error))
    return bytes(cloudpickle.dumps(RuntimeError(text)))


class _ErrorWithoutInit:
    """Rebuilds an exception without its __init__, whose arguments pickle may not know."""

    def __init__(self, error: Exception) -> None:
        self._error = error

    def __reduce__(self) -> tuple[Any, ...]:
        return _new_error, (type(self._error), self._error.args), vars(self._error)


def _new_error(kind: type[Exception], args: tuple[Any, ...]) -> Exception:
    error = kind.__new__(kind, *args)
    error.args = args
    return error
