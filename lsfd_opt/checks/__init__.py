"""Closed forms against solvers and against direct simulation."""
