"""The power update of WMMSE with priorities, against a generic solver.

User n hears user j with the gain g_nj, and has the noise power N and the priority mu_n. With the
receivers u and the weights w held, the amplitudes rho minimise sum_n mu_n w_n MSE_n, where

    MSE_n = (1 - u_n sqrt(g_nn) rho_n)^2 + u_n^2 (sum_{j != n} g_nj rho_j^2 + N).

So rho_j = min(mu_j w_j u_j sqrt(g_jj) / sum_n mu_n w_n u_n^2 g_nj, sqrt(P)).
"""

import cvxpy as cp
import numpy as np

import lsfd_opt as lo

USERS, NOISE_W, LIMIT_W = 5, 4e-13, 0.2
rng = np.random.default_rng(1)
g = 10 ** (rng.uniform(-12, -10, (USERS, USERS)) + np.eye(USERS))
mu = np.array([1, 1, 2, 4, 8])

# The receivers and the weights at half power.
own = np.sqrt(g.diagonal())
before = np.full(USERS, np.sqrt(LIMIT_W / 2))
u = own * before / (g @ before**2 + NOISE_W)
w = 1 / (1 - u * own * before)

rho = cp.Variable(USERS, nonneg=True, name="rho")
interference = (g * (1 - np.eye(USERS))) @ cp.square(rho) + NOISE_W
mse = cp.square(1 - cp.multiply(u * own, rho)) + cp.multiply(u**2, interference)
problem = cp.Problem(cp.Minimize(mu * w @ mse), [rho <= np.sqrt(LIMIT_W)])

right = np.minimum(mu * w * u * own / (mu * w * u**2 @ g), np.sqrt(LIMIT_W))
# The mistake: the user's own priority in the sum, in place of its victims'.
mistaken = np.minimum(mu * w * u * own / (mu * (w * u**2 @ g)), np.sqrt(LIMIT_W))

reports = [lo.check_solution(problem, {rho: value}) for value in (right, mistaken)]
print(f"The formula:\n{reports[0]}\n\nWith the mistake:\n{reports[1]}")
