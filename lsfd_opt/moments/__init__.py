"""The first layer's statistics b, c and d, in closed form and by simulation.

Start with `moments.py`, which defines them; `own/` takes them from a user's own model. Then
read `estimators.py` (Lemmas 1 and 2), and one of the two ways to compute them:

- `closed_form.py` is Theorem 2, for MR. `toeplitz.py` makes it fast, and `rician.py` adds a line
  of sight.
- `simulation/` is Theorem 1, for any of the `combiners.py`.

Throughout, M is the number of antennas, powers are in mW, and the noise power is 1. An output is
the signal v^H y that one station makes for one user, its owner. A pilot's sharers are the users
who send it.
"""
