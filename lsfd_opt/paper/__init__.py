"""The paper's numerical results.

Start with studies.py, which lists the sweeps behind the figures and compares our gains with the
percentages in paper-claims.csv. figures.py draws figures 3 to 10 from those sweeps.
"""
