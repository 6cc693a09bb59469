"""Optimisers that change the network: its pilots and its clusters."""
