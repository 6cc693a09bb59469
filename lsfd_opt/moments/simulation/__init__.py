"""The moments by simulation. Start with `monte_carlo.py`, which is Theorem 1 for any combiner.

`local.py` goes through the stations, with `team.py` for team MMSE.
`channels.py` is the plain simulation, on which `centralised.py` and `instantaneous.py` build.
`sampler.py` is the fast one for Rayleigh fading, with `draws.py`, `banded.py` and `precision.py`.
`draw_channels.py` hands the plain simulation's samples to a user.
"""
