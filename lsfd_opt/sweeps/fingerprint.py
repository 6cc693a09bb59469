"""Digests of what a user's function reads, so that a resumed sweep can name what has changed.

No digest can be complete, so a resumed sweep also computes stored drops again.
"""

import contextlib
import functools
import hashlib
import numbers
import sys
import sysconfig
import types
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from lsfd_opt.network.covariance import ModelCovariance
from lsfd_opt.network.fields import DEFAULTS
from lsfd_opt.network.network import Network

_LIBRARIES = (
    *(sysconfig.get_path(x) for x in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]),
)
_DEEPEST = 12


def is_own(module: object) -> bool:
    """Whether this module is the user's, and not installed."""
    name, file = (
        vars(module).get(x) if isinstance(module, types.ModuleType) else None
        for x in ("__name__", "__file__")
    )
    installed = (
        not isinstance(file, str)
        or "-packages" in file
        or any(map(Path(file).is_relative_to, _LIBRARIES))
    )
    return name == "__main__" or not (installed or str(file).endswith((".so", ".pyd")))


def fingerprints(function: object) -> dict[str, str]:
    """A digest for its code, and for each value and function of the user's that it refers to."""
    found: dict[str, Any] = {}
    found["its code"] = _plain(function, found, 0)
    # Through repr, since a pickle tells equal values from identical ones.
    return {name: joblib.hash(repr(value))[:12] for name, value in found.items()}


def network_digest(network: Network) -> str:
    """Stored sweeps hold this, so it must not change. Single precision hides rounding."""
    links = network.links
    parts = [network.gain, network.los, network.cell, network.pilot, network.serving]
    parts += [network.pilot_power_mw, network.max_power_mw, network.station_power_mw]
    text = f"{network.antennas} {network.pilots} {network.coherence} {network.los_phase}"
    if isinstance(links, ModelCovariance):
        parts += [links.angle_deg, links.elevation_deg]
        model = links.fading_settings()
        text += str({name: x for name, x in model.items() if x != DEFAULTS[name]})
    else:
        parts.append(links.values)
    digest = hashlib.sha256(f"{text} {network.topology.cell_free}".encode())
    for part in parts:
        digest.update(b"" if part is None else part.astype("<c8").tobytes())
    return digest.hexdigest()[:16]


def _plain(value: Any, found: dict[str, Any], depth: int) -> Any:
    """Nested lists of values that hash alike in every process. Opaque objects give their type."""
    package = type(value).__module__.split(".")[0]
    if value is None or isinstance(
        value, str | bytes | numbers.Number | range | slice | Path | np.bool_
    ):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return joblib.hash(np.ascontiguousarray(value))
    parts: Any = []
    if depth > _DEEPEST:
        pass
    elif isinstance(value, set | frozenset):
        return sorted(repr(_plain(item, found, depth + 1)) for item in value)
    elif isinstance(value, list | tuple | dict | np.ndarray):
        parts = (
            value.items()
            if isinstance(value, dict)
            else value.flat
            if isinstance(value, np.ndarray)
            else value
        )
    elif package == "pandas" and hasattr(value, "to_numpy"):
        parts = [value.to_numpy(), *(axis.to_numpy() for axis in getattr(value, "axes", ()))]
    elif package == "cvxpy" and hasattr(value, "args"):
        constant = not value.args and not value.variables()
        parts = [value.value] if constant else value.args
    elif isinstance(value, Network):
        return network_digest(value)
    elif isinstance(value, functools.partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, types.MethodType):
        parts = [value.__func__, value.__self__]
    elif isinstance(value, types.CodeType):
        parts = [value.co_code, value.co_names, value.co_consts]
    elif isinstance(value, types.FunctionType) and (depth == 0 or _defined_by_user(value)):
        _follow(value, found, depth)
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__]
    elif hasattr(value, "__qualname__") or isinstance(value, np.ufunc | types.ModuleType):
        return getattr(value, "__qualname__", None) or value.__name__
    elif _defined_by_user(type(value)) or isinstance(value, types.SimpleNamespace):
        parts = [getattr(value, "__dict__", None), vars(type(value)).get("__call__")]
    return [type(value).__name__, *(_plain(part, found, depth + 1) for part in parts)]


def _defined_by_user(value: Any) -> bool:
    module = sys.modules.get(value.__module__)
    return module is None or is_own(module)


def _follow(function: types.FunctionType, found: dict[str, Any], depth: int) -> None:
    """Add the globals, closure and own modules' attributes that a function names."""
    code, names = function.__code__, _names(function.__code__)
    values = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # Not yet assigned.
            values[name] = cell.cell_contents
    for prefix, module in [(name, x) for name, x in values.items() if is_own(x)]:
        values |= {f"{prefix}.{name}": vars(module)[name] for name in names if name in vars(module)}
    for name, value in values.items():
        key = name if depth == 0 else f"{name} in {function.__name__}"
        if key not in found:
            found[key] = None
            found[key] = _plain(value, found, depth + 1)


def _names(code: types.CodeType) -> list[str]:
    nested = (_names(const) for const in code.co_consts if isinstance(const, types.CodeType))
    return sorted(set(code.co_names).union(*nested))
