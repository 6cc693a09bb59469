"""CVXPY models."""
