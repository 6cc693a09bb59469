"""Layouts, the topology graph, covariance models and random drops."""
