"""Check a textbook closed form against simulation: zero forcing with uncorrelated fading.

With gamma the variance of an estimate's entries, station l's output for its user k has

    b = gain[l, j] / gain[l, k] for j on k's pilot,    d = 1 / ((M - K) gamma[l, k]),
    c = (gain[l, j] - gamma[l, j]) d.
"""

import lsfd_opt as lo

M, K = 16, 3
network = lo.Scenario(antennas=M, users_per_cell=K, correlation=0).drop(seed=1)
gain, energy = network.gain, network.pilots * network.pilot_power_mw
shared = network.pilot[:, None] == network.pilot
gamma = energy * gain**2 / ((energy * gain) @ shared + 1)


def zero_forcing(degrees_of_freedom):
    own = network.serving  # [bs, user]
    d = own / (degrees_of_freedom * gamma)
    b = shared * gain[:, None, :] / gain[:, :, None]
    c = (gain - gamma)[:, None, :] * d[:, :, None]
    return lo.Moments.from_arrays(b, c, d, estimator="mmse", combiner="zf")


simulated = lo.monte_carlo(network, combiner="zf", seed=0)
right = lo.compare_moments(zero_forcing(M - K), simulated)
mistaken = lo.compare_moments(zero_forcing(M - K + 1), simulated)
print(f"With M - K:\n{right}\n\nWith M - K + 1:\n{mistaken}")
