"""Schemes over many drops: the plan, its tasks and workers, the store and summaries."""
