"""A proof of how far the uplink's sum SE is from its global optimum.

Start with `certificate.py`, the branch and bound. `box_bound.py` bounds the sum SE over a box.
"""
