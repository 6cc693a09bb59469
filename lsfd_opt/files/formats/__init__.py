"""Our own formats, each with a version that later releases keep reading.

`npz.py` holds a network, `solutions.py` a solution, and `problem.py` reads a problem file.
`latex.py` writes a table for a paper, which is never read back.
"""
