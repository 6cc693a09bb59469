"""First-layer statistics, in closed form and by simulation."""
