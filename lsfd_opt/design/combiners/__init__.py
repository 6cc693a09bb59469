"""`optimize_combiners`: the combiners and the powers together. docs/combiners.md has the method.

Start with `optimize.py`, which checks the arguments and chooses the method. `rounds.py` holds what
all methods share. `uplink.py` and `downlink.py` each give one round of max-min and of least power,
and `targets.py` joins the two for SE targets.
"""
