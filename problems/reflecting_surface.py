"""A reflecting surface that all stations share: a closed form whose stations are correlated.

Single-antenna stations use MR with known channels. The channel from user n to station l is a direct
path with the gain beta_ln, plus a sum over N elements of two Rayleigh hops with the gains u_n and
a_l. With gamma_ln = beta_ln + N a_l u_n, and [.] as 1 if true and else 0,

    b_lnj = gamma_ln [j = n],        d_ln = gamma_ln,
    q_lmnj = gamma_ln gamma_lj [m = l] + N a_l a_m u_n u_j (1 + [m = l] [j = n]).
"""

import numpy as np

import lsfd_opt as lo

STATIONS, USERS, N = 12, 4, 4
rng = np.random.default_rng(1)
beta = 10 ** rng.uniform(-5, -3, (STATIONS, USERS))  # Gains are SNRs for each mW.
a = 10 ** rng.uniform(-2, -1, STATIONS)
u = 10 ** rng.uniform(-1.4, 0, USERS)


def rayleigh(rng, gain, *shape):
    return np.sqrt(gain / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def draw(rng, samples):
    first_hop = rayleigh(rng, u, samples, N, USERS)
    second_hop = rayleigh(rng, a[:, None], samples, STATIONS, N)
    h = rayleigh(rng, beta, samples, STATIONS, USERS) + second_hop @ first_hop
    return h.conj()[..., None] * h[:, :, None], abs(h) ** 2


gamma = beta + N * np.outer(a, u)
same_user = np.eye(USERS)
same_station = np.eye(STATIONS)[:, :, None, None]
b = gamma[:, :, None] * same_user
q = same_station * gamma[:, :, None] * gamma[:, None]
q += N * np.einsum("l,m,n,j->lmnj", a, a, u, u) * (1 + same_station * same_user)

right = lo.Moments.from_arrays(b, q, gamma)
mistaken = lo.Moments.from_arrays(b, same_station * q, gamma)  # As if stations were independent.
simulated = lo.Moments.from_simulation(draw, samples=20_000, correlated=True)
reports = [lo.compare_moments(moments, simulated) for moments in (right, mistaken)]
print(f"The formula:\n{reports[0]}\n\nWithout the covariance:\n{reports[1]}\n")

promised = lo.max_min_se(mistaken)
achieved = lo.evaluate(right, promised.power_mw, weights=promised.weights)
print(f"The max-min SE is {lo.max_min_se(right).se.min():.3f}. Without the covariance, it reads")
print(f"{promised.se.min():.3f}, of which {achieved.se.min():.3f} is achieved.")
