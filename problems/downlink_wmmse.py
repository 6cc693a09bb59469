"""The downlink's precoder update of WMMSE, with a multiplier for each station's limit.

Single-antenna stations send jointly, and user n receives h_n^H x_j of user j's symbol. With the
receivers u and the weights w held, the precoders minimise

    sum_n w_n sum_j |[j = n] - u_n h_n^H x_j|^2,        under sum_j |x_lj|^2 <= P at each station l.

So x_j = (sum_n w_n |u_n|^2 h_n h_n^H + diag(lambda))^-1 w_j conj(u_j) h_j. A station's multiplier
lambda_l is 0, or makes it radiate exactly P.
"""

import cvxpy as cp
import numpy as np
from scipy import optimize

import lsfd_opt as lo

STATIONS, USERS, NOISE_W, LIMIT_W = 4, 3, 4e-13, 0.2
rng = np.random.default_rng(1)
h = 10 ** rng.uniform(-6.3, -5.7, (STATIONS, USERS)) * (
    rng.normal(size=(STATIONS, USERS, 2)) @ [1, 1j]
)

# The receivers and the weights for MR at full power.
received = h.conj().T @ (np.sqrt(LIMIT_W) * h / np.linalg.norm(h, axis=1, keepdims=True))
u = received.diagonal().conj() / ((abs(received) ** 2).sum(axis=1) + NOISE_W)
w = 1 / (1 - u * received.diagonal()).real

x = cp.Variable((STATIONS, USERS), complex=True, name="x")
error = np.eye(USERS) - np.diag(u) @ h.conj().T @ x
limits = [cp.sum_squares(row) <= LIMIT_W for row in x]
problem = cp.Problem(cp.Minimize(cp.sum_squares(np.diag(np.sqrt(w)) @ error)), limits)


def precoders(multipliers):
    matrix = (h * w * abs(u) ** 2) @ h.conj().T + np.diag(multipliers)
    return np.linalg.solve(matrix, h * w * u.conj())


def load(multipliers):
    return (abs(precoders(multipliers)) ** 2).sum(axis=1) / LIMIT_W


multipliers = np.ones(STATIONS)
for _ in range(2000):  # Each rises while its station is overloaded, and else falls.
    multipliers *= np.sqrt(load(multipliers))
right = precoders(multipliers)

# The mistake: one multiplier for all stations, which the most loaded one sets.
common = optimize.brentq(lambda each: load(np.full(STATIONS, each)).max() - 1, 1e-6, 1e6)
mistaken = precoders(np.full(STATIONS, common))

reports = [lo.check_solution(problem, {x: value}) for value in (right, mistaken)]
print(f"The formula:\n{reports[0]}\n\nWith the mistake:\n{reports[1]}")
