"""WMMSE one block at a time, in the paper's variables."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lsfd_opt import inputs
from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.decoding.evaluate import evaluate, start_power
from lsfd_opt.decoding.rules import Rule, decoding_rule
from lsfd_opt.decoding.solution import Solution
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments, check_moments
from lsfd_opt.solvers.uplink import wmmse

BLOCKS = ("u", "w", "a", "rho")


@dataclass(frozen=True, eq=False, kw_only=True)
class WmmseState:
    """The variables of Theorem 4. `dataclasses.replace(state, u=...)` sets one.

    Attributes:
        u: receive coefficients [user], possibly complex.
        w: MSE weights [user].
        a: LSFD weights [bs, user].
        rho: square roots of the powers [user], in sqrt(mW).
        mask: boolean [bs, user], the entries of `a` that may be non-zero.
    """

    u: Array
    w: Array
    a: Array
    rho: Array
    mask: Array


def wmmse_start(
    moments: Moments,
    *,
    start_mw: Solution | ArrayLike | None = None,
    decoding: str | ArrayLike = "lsfd",
    weights: ArrayLike | None = None,
) -> WmmseState:
    """The state at powers `start_mw` (None: full): a from Corollary 2, then u and w updated."""
    rule = decoding_rule(moments, decoding, weights, allow=("approximate",))
    power = start_power(start_mw, moments.max_power_mw)
    a = evaluate(moments, power, decoding=decoding, weights=weights).weights
    ones = np.ones(moments.users)
    state = WmmseState(u=ones, w=ones, a=a, rho=np.sqrt(power), mask=rule.mask)
    state = dataclasses.replace(state, u=wmmse_update(moments, state, "u"))
    return dataclasses.replace(state, w=wmmse_update(moments, state, "w"))


def wmmse_update(moments: Moments, state: WmmseState, block: str) -> Array:
    """Theorem 4's closed form for one block, "u", "w", "a" or "rho", with the others held."""
    inputs.choice("block", block, BLOCKS)
    state = checked_state(moments, state)
    decoder = Decoder([moments], Rule(state.mask, "best"))
    rho = state.rho[:, None]
    u = state.u[:, None]
    w = state.w[:, None]
    noncoherent = decoder.noncoherent(rho**2)
    if block == "a":
        direction = decoder.weights(decoder.receiver(rho**2, noncoherent))
        return np.asarray((direction * wmmse.scale_of_a(rho, u))[:, :, 0])
    receiver = decoder.through(state.a[:, :, None])
    if block == "rho":
        return wmmse.update_rho(decoder, receiver, u, w)[:, 0]
    interference = decoder.interference(receiver, rho**2, noncoherent)
    if block == "u":
        return wmmse.update_u(rho, receiver.gain, interference)[:, 0]
    return wmmse.update_w(rho, receiver.gain, interference, u)[:, 0]


def checked_state(moments: Moments, state: WmmseState) -> WmmseState:
    """A copy whose arrays are finite and fit the moments."""
    check_moments(moments)
    inputs.instance("state", state, WmmseState, "Get one from wmmse_start(moments)")
    grid = moments.stations, moments.users
    u = inputs.finite("u", state.u, allow_complex=True)
    a = inputs.finite("a", state.a, allow_complex=True)
    mask = inputs.mask("mask", state.mask, grid) & (moments.output >= 0)
    return WmmseState(
        u=inputs.shaped("u", u, grid[1:], "[user]"),
        w=inputs.per_user("w", state.w, moments.users),
        a=inputs.shaped("a", a, grid, "[bs, user]") * mask,
        rho=inputs.per_user("rho", state.rho, moments.users),
        mask=mask,
    )
