"""The study of cell_free_uplink.toml from Python: each user's SE, and the 95%-likely SE."""

import lsfd_opt as lo

receivers = ["mr/lsfd", "lp-mmse/lsfd", "p-mmse/single-layer"]
rules = ["full-power", "fractional", "max-min", "sum-se"]
schemes = [f"mmse/{receiver}/{rule}" for receiver in receivers for rule in rules]
scenario = lo.Scenario.preset("cell-free-book")
users = lo.sweep(scenario, schemes, drops=20, samples=500, fresh_samples=500, table="users")
lo.plot_cdf(users, metric="se", size="ieee-column", path="book_uplink.pdf")
print(lo.summarize(users, metric="se", quantile=0.05).to_string())
