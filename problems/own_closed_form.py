"""Check your own closed form against a solver: the update of u, with and without a mistake."""

import numpy as np

import lsfd_opt as lo


def my_u(moments, state):
    power, u = state.rho**2, np.zeros(moments.users, complex)
    for n in range(moments.users):
        stations = np.flatnonzero(state.mask[:, n])
        a, outputs = state.a[stations, n], moments.output[stations, n]
        gains = a.conj() @ moments.mean_gain[outputs]
        level = moments.variance[outputs] @ power + moments.noise[outputs]
        u[n] = state.rho[n] * gains[n].conj() / (abs(gains) ** 2 @ power + abs(a) ** 2 @ level)
    return u


def without_conjugate(moments, state):
    return my_u(moments, state).conj()


moments = lo.closed_form(lo.Scenario(users_per_cell=3, antennas=64).drop(seed=1))
for update in (my_u, without_conjugate):
    report = lo.cross_check(moments, updates={"u": update}, optimisers=False)
    verdict = "passes" if report.passed else "FAILS"
    print(f"{update.__name__:18} {verdict}: worst relative error {report.checks[0].error:.1e}")
