"""`Model`: a user's objective on SE and power, optimised by successive convex solves.

Start with `model.py` and `solve.py`. `bound.py` says what a link direction must offer,
`uplink_bound.py` and `downlink_bound.py` give the concave bounds on the SE, and `joint_bound.py`
sets those of several models side by side. `problem.py` solves and judges one step, and `steps.py`
repeats that until it converges. In the downlink, `newton.py` looks ahead with smaller steps.
`start.py` chooses where they begin, among the feasible points from `feasibility.py`.
"""
