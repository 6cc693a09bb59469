"""The downlink: its SINR and station powers, computed through the dual uplink.

`downlink.py` is the public `Downlink` with the SINR's formula, and `precoder.py` evaluates it.
"""
