"""A user's CVXPY problem, written again so that a solver sees only numbers near 1.

Nothing here knows of radio. Start with `term.py`, which says what is measured of each term. Then
`tree.py` measures a whole problem at a point, and `scaled.py` writes it again. `atoms.py` is the
table that gives each nonlinear atom its rule. `marking.py` finds the terms that curve the wrong
way, `nonconvex.py` has their marks, and `bounds.py` gives the bounds that stand for them.
"""
