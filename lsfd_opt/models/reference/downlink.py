"""The textbook downlink: second-order cone programs, and bisection over them.

With s and x as in `downlink_sums`, and r_o the norm of the amplitudes along output o,
SINR_n >= gamma is the cone

    |(sqrt(c[o, n] / d_o) r_o for each o, 1, s_jn for each j != n)| <= Re s_nn / sqrt(gamma).

Taking the real part loses nothing, since the phase of a user's symbol is free. Throughout, `served`
is a boolean [user] that selects the users who must reach the target.

If `phase` [user] is given, the amplitudes are real and at least 0. A symbol's phase is then no
longer free, and the cone has the real part of s_nn / phase_n.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.inputs import Array
from lsfd_opt.models.downlink_sums import DownlinkSums
from lsfd_opt.models.numerics import inverse_or_zero, sinr_for, squared_row_norms
from lsfd_opt.models.solving import solve_feasible

# Far below the tolerance of any check, so that a difference is not the solver's.
_ACCURACY = 1e-8


def max_min_bisection(
    downlink: Downlink,
    mask: Array,
    served: Array,
    bracket: tuple[float, float],
    tol: float,
    solver: str,
    phase: Array | None = None,
) -> float:
    """The max-min SE, to a relative `tol`, if it lies in `bracket`."""
    low, high = bracket
    while high - low > tol * high:
        middle = (low + high) / 2
        if _is_reachable(downlink, mask, served, target_se=middle, solver=solver, phase=phase):
            low = middle
        else:
            high = middle
    return (low + high) / 2


def min_power_cone(
    downlink: Downlink,
    mask: Array,
    served: Array,
    target_se: float,
    unit_mw: float,
    solver: str,
    phase: Array | None = None,
) -> float:
    """The least radiated power sum_o r_o^2 in mW. `unit_mw` is its order of magnitude."""
    cones = _Cones(downlink, mask, unit_mw, phase)
    constraints = cones.constraints(served, target_se, noise_amplitude=cp.Constant(1))
    problem = cp.Problem(cp.Minimize(cp.norm(cones.output_norm)), constraints)
    solve_feasible(problem, "a cone program", solver, _ACCURACY)
    return float(unit_mw * problem.value**2)


def _is_reachable(
    downlink: Downlink,
    mask: Array,
    served: Array,
    *,
    target_se: float,
    solver: str,
    phase: Array | None,
) -> bool:
    """Whether the most noise that the target bears is at least the true noise, which is 1.

    So the verdict comes from an optimal value, and not from a solver's claim of infeasibility.
    """
    noise_amplitude = cp.Variable()
    cones = _Cones(downlink, mask, downlink.station_power_mw.max(), phase)
    constraints = cones.constraints(served, target_se, noise_amplitude)
    problem = cp.Problem(cp.Maximize(noise_amplitude), constraints)
    solve_feasible(problem, "a cone program", solver, _ACCURACY)
    return bool(noise_amplitude.value >= 1)


class _Cones:
    """The variables and constraints that both programs share.

    Attributes:
        x: the amplitudes' real and imaginary parts [2, link], in units of sqrt(unit_mw).
        output_norm: r [output in use], in the same unit.
    """

    def __init__(
        self, downlink: Downlink, mask: Array, unit_mw: float, phase: Array | None
    ) -> None:
        self._phase = phase
        self._downlink = downlink
        self._unit_mw = unit_mw
        self._links = DownlinkSums(downlink.moments, mask)
        outputs = self._links.outputs
        self._links_of_output = np.split(outputs.indices, outputs.indptr[1:-1])
        links = len(self._links.user)
        self.x = cp.Variable((2, links))
        if phase is not None:
            self.x = cp.vstack([cp.Variable(links, nonneg=True), np.zeros(links)])
        self.output_norm = cp.Variable(len(self._links_of_output))

    def constraints(
        self, served: Array, target_se: float, noise_amplitude: cp.Expression
    ) -> list[cp.Constraint]:
        return [
            *self._output_norms(),
            *self._station_limits(),
            *self._sinr_targets(served, target_se, noise_amplitude),
        ]

    def _output_norms(self) -> list[cp.Constraint]:
        """sqrt(sum_j |x_jo|^2) <= r_o for each output o."""
        if all(len(links) == 1 for links in self._links_of_output):
            # Cones of one size fit in one constraint, which compiles faster.
            return [cp.SOC(self.output_norm, self.x[:, np.concatenate(self._links_of_output)])]
        return [
            cp.norm(self.x[:, links], "fro") <= self.output_norm[output]
            for output, links in enumerate(self._links_of_output)
        ]

    def _station_limits(self) -> list[cp.Constraint]:
        """sqrt(sum_o share[l, o] r_o^2) <= sqrt(P_l) for each station l."""
        # All the links along one output have the same shares.
        first_links = [links[0] for links in self._links_of_output]
        shares = self._links.stations[:, first_links].toarray()
        limits = self._downlink.station_power_mw / self._unit_mw
        constraints = []
        for share, limit in zip(shares, limits, strict=True):
            radiates = share > 0
            if radiates.any():
                radiated = cp.multiply(np.sqrt(share[radiates]), self.output_norm[radiates])
                constraints.append(cp.norm(radiated) <= np.sqrt(limit))
        return constraints

    def _sinr_targets(
        self, served: Array, target_se: float, noise_amplitude: cp.Expression
    ) -> list[cp.Constraint]:
        """The module's cone for each user, divided by the largest signal that `unit_mw` gives."""
        links = self._links
        root_sinr = np.sqrt(sinr_for(target_se, self._downlink.moments.prelog))
        per_signal = inverse_or_zero(np.sqrt(squared_row_norms(links.signal) * self._unit_mw))
        constraints = []
        for user in np.flatnonzero(served):
            scale = per_signal[user] * np.sqrt(self._unit_mw)
            # The first row gives the user's signal, and the others what leaks to that user.
            turn = 1 if self._phase is None else self._phase[user]
            rows = [links.signal[[user]] / turn, links.coherent[links.victim == user]]
            gains = scale * sparse.vstack(rows, format="csr")
            real, imag = self._times_conjugate_x(gains)

            noncoherent = cp.multiply(scale * np.sqrt(links.variance[:, user]), self.output_norm)
            noise = cp.reshape(per_signal[user] * noise_amplitude, 1, order="F")
            unwanted = [noncoherent, noise]
            if gains.shape[0] > 1:
                unwanted += [real[1:], imag[1:]]
            constraints.append(cp.SOC(real[0] / root_sinr, cp.hstack(unwanted)))
        return constraints

    def _times_conjugate_x(self, gains: sparse.csr_array) -> tuple[cp.Expression, cp.Expression]:
        """The real and imaginary parts of gains @ conj(x)."""
        real = gains.real @ self.x[0] + gains.imag @ self.x[1]
        imag = gains.imag @ self.x[0] - gains.real @ self.x[1]
        return real, imag
