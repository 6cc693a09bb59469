"""The arguments of the formulas, checked and brought to one library, device and precision."""

from typing import Any, NamedTuple, TypeAlias

import array_api_compat as compat
import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError, SolverError

# An array of NumPy, PyTorch, JAX or any library that follows the Python array API.
AnyArray: TypeAlias = Any

_MOMENT_AXES = ("bs", "user", "user")
_NOISE_AXES = ("bs", "user")
# These have a sign or a phase. The others are real, and 0 or more.
_SIGNED = ("b", "weights")
# Anything else becomes double precision.
_USUAL_TYPES = (np.float32, np.float64, np.complex64, np.complex128)


class Operands(NamedTuple):
    """`xp` is the arrays' library, and `sent` the powers or the amplitudes."""

    xp: Any
    b: AnyArray
    c: AnyArray
    d: AnyArray
    sent: AnyArray
    device: Any


def operands(
    b: AnyArray, c: AnyArray, d: AnyArray, sent: AnyArray, *, name: str, axes: tuple[str, ...]
) -> Operands:
    """NumPy arrays and lists join the library of the others. The widest precision is used.

    `name` and `axes` are those of `sent`.
    """
    given = {"b": b, "c": c, "d": d, name: sent}
    xp, device = _library_and_device(list(given.values()))
    arrays = {key: _converted(xp, device, key, value) for key, value in given.items()}
    arrays = _in_one_precision(xp, arrays)
    if arrays[name].ndim == 0 and axes == ("user",):
        arrays[name] = xp.broadcast_to(arrays[name], arrays["d"].shape[-1:])
    all_axes = {"b": _MOMENT_AXES, "c": _MOMENT_AXES, "d": _NOISE_AXES, name: axes}
    _check_shapes({key: tuple(array.shape) for key, array in arrays.items()}, all_axes)
    for key, array in arrays.items():
        _check_values(xp, key, array)
    return Operands(
        xp=xp, b=arrays["b"], c=arrays["c"], d=arrays["d"], sent=arrays[name], device=device
    )


def check_sinr(xp: Any, sinr: AnyArray) -> None:
    if _is_known_to_fail(xp, xp.isfinite(sinr) & (sinr >= 0)):
        raise SolverError(
            "The SINR overflowed or lost all its digits. Check the units of the powers, or use "
            "double precision."
        )


def _is_foreign(value: AnyArray) -> bool:
    """Whether it is an array of another library than NumPy."""
    return compat.is_array_api_obj(value) and not compat.is_numpy_array(value)


def _library_and_device(values: list[AnyArray]) -> tuple[Any, Any]:
    leading = [value for value in values if _is_foreign(value)] or [np.zeros(0)]
    try:
        xp = compat.array_namespace(*leading)
    except TypeError:
        raise InputError("The arrays are of different libraries. Convert them to one.") from None
    return xp, compat.device(leading[0])


def _converted(xp: Any, device: Any, name: str, value: AnyArray) -> AnyArray:
    if _is_foreign(value):
        return value  # Converting it again could cut it off from its gradient.
    # On Windows a long double's dtype equals float64, but linear algebra refuses it.
    if type(value) is not np.ndarray or value.dtype.type not in _USUAL_TYPES:
        value = inputs.numeric(name, value, allow_complex=True)
    if not compat.is_numpy_namespace(xp):
        value = np.array(value)  # PyTorch takes no array that is read-only or reversed.
    return xp.asarray(value, device=device)


def _in_one_precision(xp: Any, arrays: dict[str, AnyArray]) -> dict[str, AnyArray]:
    """The widest of their precisions, and at least single. One number for all has no say in it."""
    widest = xp.complex64
    for array in arrays.values():
        if array.ndim and xp.isdtype(array.dtype, ("real floating", "complex floating")):
            widest = xp.result_type(widest, array.dtype)
    widest_real = xp.float32 if widest == xp.complex64 else xp.float64

    result = {}
    for name, array in arrays.items():
        is_complex = xp.isdtype(array.dtype, "complex floating")
        if is_complex and name not in _SIGNED:
            raise InputError(
                f"{name} is complex. Only b and weights may be, so give its real part. A "
                "covariance between stations needs evaluate."
            )
        result[name] = xp.astype(array, widest if is_complex else widest_real, copy=False)
    return result


def _check_shapes(shapes: dict[str, tuple[int, ...]], axes: dict[str, tuple[str, ...]]) -> None:
    """The last axes must be as d has them, and the leading ones must broadcast."""
    if len(shapes["d"]) < len(_NOISE_AXES):
        raise InputError(f"d has shape {shapes['d']}. Give [..., bs, user], as to_arrays does.")
    length = dict(zip(_NOISE_AXES, shapes["d"][-2:], strict=True))
    leading = {}
    for name, shape in shapes.items():
        wanted = tuple(length[axis] for axis in axes[name])
        if shape[-len(wanted) :] != wanted:
            raise InputError(
                f"{name} has shape {shape}. Give [..., {', '.join(axes[name])}], which ends in "
                f"{wanted} for this d."
            )
        leading[name] = shape[: -len(wanted)]
    try:
        np.broadcast_shapes(*leading.values())
    except ValueError:
        raise InputError(f"The batch axes differ: {leading}. Give equal ones, or none.") from None


def _check_values(xp: Any, name: str, array: AnyArray) -> None:
    is_valid = xp.isfinite(array)
    if name not in _SIGNED:
        is_valid = is_valid & (array >= 0)
    if _is_known_to_fail(xp, is_valid):
        position = [int(indices[0]) for indices in xp.nonzero(~is_valid)]
        wanted = "a finite value" if name in _SIGNED else "a finite value of 0 or more"
        raise InputError(f"{name}{position} is not valid. Give {wanted}.")


def _is_known_to_fail(xp: Any, is_valid: AnyArray) -> bool:
    all_valid = xp.all(is_valid)
    try:
        return not all_valid
    except (TypeError, ValueError, RuntimeError):  # Under jit or vmap, there are no values yet.
        return False
