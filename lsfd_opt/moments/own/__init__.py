"""The fields of `Moments` for a user's own model.

`formulas.py` takes a closed form, and `samples.py` a simulation. `independence.py` tests on those
samples that different stations' gains are uncorrelated, as the SINR's formula assumes.
"""
