"""Workspaces of the MATLAB packages of the cell-free book and the massive MIMO book."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from lsfd_opt import inputs
from lsfd_opt.errors import InputError
from lsfd_opt.files.links import Settings, from_db
from lsfd_opt.files.mat import read_variables
from lsfd_opt.inputs import Array
from lsfd_opt.network import assignment
from lsfd_opt.network.covariance import Covariance, checked_covariance
from lsfd_opt.network.labels import numbered
from lsfd_opt.network.network import Network

CELL_FREE, MASSIVE = LAYOUTS = ("cell-free-book", "massive-mimo-book")
# The axes of one set-up, for each variable that may have a further axis of set-ups.
_AXES = {
    CELL_FREE: {
        "R": ("antenna", "antenna", "station", "user"),
        "gainOverNoisedB": ("station", "user"),
        "D": ("station", "user"),
        "pilotIndex": ("user",),
    },
    MASSIVE: {
        "R": ("antenna", "antenna", "user", "cell", "cell"),
        "channelGainOverNoise": ("user", "cell", "cell"),
        "channelGaindB": ("user", "cell", "cell"),
    },
}
_SCALARS = ("p", "tau_c", "tau_p", "noiseVariancedBm", "M", "N", "f")


def read_workspace(
    path: Path, settings: Settings, layout: str | None, setup: int | None
) -> Network:
    found = read_variables(path, {*_AXES[CELL_FREE], *_AXES[MASSIVE], *_SCALARS})
    layout = _detect(path, found) if layout is None else inputs.choice("layout", layout, LAYOUTS)
    arrays = _one_setup(path, found, layout, setup, settings)
    gains = [name for name in arrays if "ain" in name]
    if not gains and "R" not in arrays:
        wanted = " or ".join(name for name in _AXES[layout] if name == "R" or "ain" in name)
        raise InputError(f"{path} has no {wanted}, which a {layout} workspace needs. Save one.")
    try:
        read = _cell_free if layout == CELL_FREE else _massive
        network = read(arrays, found, settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return dataclasses.replace(network, labels=numbered(network.stations, network.pilot, start=1))


def _detect(path: Path, found: dict[str, Array]) -> str:
    marked = [layout for layout in LAYOUTS if set(found) & set(_AXES[layout]) - {"R"}]
    if not marked and "R" not in found:
        raise InputError(
            f"{path} has none of R, gainOverNoisedB, channelGaindB and channelGainOverNoise. "
            "Save the covariances or the gains under these names."
        )
    if not marked:  # R alone fits the cellular book only with as many cells as stations.
        shape = (*found["R"].shape, 1, 1, 1)
        marked = [MASSIVE] * (shape[3] == shape[4]) + [CELL_FREE] * (found["R"].ndim <= 5)
    if len(marked) != 1:
        raise InputError(f"{path} can be read in two ways. Give layout {CELL_FREE} or {MASSIVE}.")
    return marked[0]


def _one_setup(
    path: Path, found: dict[str, Array], layout: str, setup: int | None, settings: Settings
) -> dict[str, Array]:
    """Restore the trailing axes that MATLAB drops, check the sizes, and pick a set-up."""
    sizes: dict[str, int] = {}
    arrays: dict[str, Array] = {}
    for name, axes in _AXES[layout].items():
        if name not in found:
            continue
        array = found[name]
        if name == "pilotIndex" and array.shape[0] == 1 and sizes.get("user") != 1:
            array = array.T
        shape = array.shape + (1,) * (len(axes) + 1 - array.ndim)
        named = zip((*axes, "set-up"), shape, strict=False)
        shared = [(axis, size) for axis, size in named if axis != "set-up" or size > 1]
        if len(shape) > len(axes) + 1 or any(sizes.setdefault(a, n) != n for a, n in shared):
            known = ", ".join(f"{axis}={size}" for axis, size in sizes.items())
            raise InputError(
                f"{path}: {name} has size {found[name].shape}, but {layout} needs "
                f"({', '.join(axes)}), with {known}. Check its axes and the layout."
            )
        arrays[name] = array.reshape(shape)
    count = sizes.get("set-up", 1)
    if setup is None and count > 1:
        raise InputError(f"{path} holds {count} set-ups. Choose one with setup, from 1 to {count}.")
    chosen = 1 if setup is None else inputs.integer("setup", setup, 1, count)
    settings.notes.append(f"Read {', '.join(arrays)} as {layout}, set-up {chosen} of {count}.")
    return {name: x[..., min(chosen, x.shape[-1]) - 1] for name, x in arrays.items()}


def _scalar(found: dict[str, Array], name: str) -> Any:
    if name not in found:
        return None
    if found[name].size != 1:
        raise InputError(f"{name} has size {found[name].shape}. Save it as one number.")
    return inputs.number(name, found[name].item())


def _stored(found: dict[str, Array], per_user: tuple[int, ...]) -> dict[str, Any]:
    """Powers and lengths. `p` may be one number or one for each user."""
    power = None
    if "p" in found:
        power = inputs.finite("p", found["p"])
        if power.size > 1 and power.squeeze().shape != np.empty(per_user).squeeze().shape:
            raise InputError(f"p has size {power.shape}. Save one number, or {per_user}.")
        power = power.item() if power.size == 1 else power.ravel(order="F")
    lengths = {"coherence": _scalar(found, "tau_c"), "pilots": _scalar(found, "tau_p")}
    return {"pilot_power_mw": power, "max_power_mw": power, **lengths}


def _gain(name: str, gain_db: Array) -> Array:
    if gain_db.dtype.kind == "c":
        raise InputError(f"{name} is complex. Save real gains in dB.")
    if (bad := np.argwhere(~(gain_db < np.inf))).size:
        where = ",".join(str(i + 1) for i in bad[0])
        raise InputError(f"{name}({where}) is NaN or Inf. Give dB, or -Inf for no link.")
    return from_db(gain_db.astype(float))


def _links(
    covariance: Array | None, gain: Array | None, antennas: Any, settings: Settings
) -> Covariance:
    """Join R[bs, user, M, M] and the gains [bs, user], either of which may be missing."""
    if covariance is None:
        assert gain is not None
        return settings.uncorrelated(np.ascontiguousarray(gain), "No R", antennas)
    level = np.trace(covariance, axis1=2, axis2=3).real / covariance.shape[2]
    heard = level != 0 if gain is None else gain > 0
    normalised = heard.any() and np.allclose(level[heard], 1, rtol=1e-3)
    if gain is None and normalised:
        raise InputError("R has trace M, so it holds no gains. Save the gains with it.")
    if gain is None or np.allclose(level[heard], gain[heard], rtol=1e-3, atol=0):
        settings.notes.append("R includes the gain over noise.")
        scale = np.ones_like(level) if gain is None else heard
    elif normalised:
        settings.notes.append("R has trace M, and was multiplied by the gain over noise.")
        scale = gain
    elif np.isfinite(level).all():
        raise InputError(
            "tr(R) / M is neither 1 nor the gain over noise. Save R and the gains of the same "
            "set-up, or only an R that includes the gains."
        )
    else:
        raise InputError("R holds NaN or Inf. Save finite covariances.")
    return checked_covariance(covariance * scale[:, :, None, None])


def _cell_free(arrays: dict[str, Array], found: dict[str, Array], settings: Settings) -> Network:
    gain = (
        _gain("gainOverNoisedB", arrays["gainOverNoisedB"]) if "gainOverNoisedB" in arrays else None
    )
    covariance = arrays["R"].transpose(2, 3, 0, 1) if "R" in arrays else None
    links = _links(covariance, gain, _scalar(found, "N") if covariance is None else None, settings)
    users = links.gain.shape[1]
    stored = _stored(found, (users,))
    if "D" not in arrays:
        settings.notes.assume("No D: every station serves every user.")
    if "pilotIndex" in arrays:
        pilot = inputs.finite("pilotIndex", arrays["pilotIndex"]) - 1
        top = settings.get("pilots", stored["pilots"]) or np.inf
        if ((pilot < 0) | (pilot >= top) | (pilot % 1 != 0)).any():
            raise InputError("pilotIndex must hold whole numbers from 1 to tau_p. Count from 1.")
    else:
        count = min(users, settings.get("pilots", stored["pilots"]) or 10)
        pilot = assignment.greedy_pilots(links.gain, links.gain.argmax(axis=0), count)
        settings.notes.assume(f"No pilotIndex: {count} pilots were assigned greedily.")
    if stored["pilots"] is None and "pilots" not in settings.given:
        settings.notes.append("No tau_p: the pilot length is the number of pilots in use.")
    serving = inputs.mask("D", arrays.get("D", np.ones(links.gain.shape)), (len(links.gain), users))
    if not serving.any(axis=0).all():
        raise InputError(f"D gives user {serving.any(axis=0).argmin() + 1} no station. Add one.")
    return settings.network(links, stored, pilot=pilot, cell=None, serving=serving)


def _massive(arrays: dict[str, Array], found: dict[str, Array], settings: Settings) -> Network:
    per_cell, cells = (
        arrays["R"].shape[2:4] if "R" in arrays else next(iter(arrays.values())).shape[:2]
    )
    gain = covariance = None
    if "channelGainOverNoise" in arrays:
        gain = _gain("channelGainOverNoise", arrays["channelGainOverNoise"])
    if "channelGaindB" in arrays and (gain is None or "noiseVariancedBm" in found):
        noise = settings.get("noise_dbm", _scalar(found, "noiseVariancedBm"))
        absolute = _gain("channelGaindB", arrays["channelGaindB"] - noise)
        if gain is not None and not np.allclose(absolute, gain, rtol=1e-3, atol=0):
            raise InputError(
                "channelGainOverNoise is not channelGaindB minus the noise, as after shadowing or "
                "power control. Save only the one that you mean."
            )
        gain = absolute
    if gain is not None:
        gain = gain.T.reshape(cells, -1)
    if "R" in arrays:
        covariance = arrays["R"].transpose(4, 3, 2, 0, 1).reshape(cells, -1, *arrays["R"].shape[:2])
    links = _links(covariance, gain, _scalar(found, "M") if covariance is None else None, settings)
    stored = _stored(found, (per_cell, cells))
    if np.any(found.get("f", 1) != 1) or stored["pilots"] not in (None, per_cell):
        raise InputError(
            "f is not 1 or tau_p is not K, and the file does not say which cells share pilots. "
            "Save it without them for user k on pilot k, or use Network.from_covariance."
        )
    cell, pilot = np.divmod(np.arange(cells * per_cell), per_cell)
    return settings.network(links, stored, pilot=pilot, cell=cell, serving=None)
