"""The fields of `Moments` for a user's own model.

`formulas.py` takes a closed form. `samples.py` adds up a simulation, whose chunks come from
`sources.py`. The SINR's formula and the standard errors assume that the stations are independent,
and the samples too: `independence.py` tests the first, and `repeats.py` the second.
For correlated stations, `sample_covariance.py` adds up the covariance between them.
"""
