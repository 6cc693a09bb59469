"""Optimisers that need only NumPy."""
