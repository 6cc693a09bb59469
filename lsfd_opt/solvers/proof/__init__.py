"""A proof of how far the uplink's sum SE is from its global optimum. docs/proof.md derives it.

Start with `certificate.py`, the branch and bound, which lets two searches compete.

- `level_search.py` branches on what the stations receive. `levels.py` holds those linear
  relations, `interference.py` bounds each user's interference, and `lagrangian.py` the sum SE,
  with multipliers from `multipliers.py`.
- `power_search.py` branches on the powers alone, with the bound in `box_bound.py`.
"""
