"""The lsfd-opt command."""
