"""Textbook programs that share no code with the optimisers, for `cross_check` to solve.

`uplink.py` has the best SINR, a geometric and a linear program. `downlink.py` has cone programs.
"""
