"""Max-min fairness with frozen combiners, against combiners that are optimised with the powers."""

import matplotlib.pyplot as plt

import lsfd_opt as lo

scenario = lo.Scenario.preset("cell-free-book", cells=16, users=8, pilots=4, side_m=400)
schemes = {
    "C-MMSE, joint": "mmse/c-mmse/single-layer/max-min@joint",
    "C-MMSE, frozen": "mmse/c-mmse/single-layer/max-min",
    "Team MMSE, joint": "mmse/team-mmse/lsfd/max-min@joint",
    "L-MMSE with LSFD, frozen": "mmse/l-mmse/lsfd/max-min",
}
styles = {"L-MMSE with LSFD, frozen": {"color": "#D55E00"}}  # That of its joint counterpart.

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for ax, direction in zip(axes, ("uplink", "downlink"), strict=True):
    # Each answer is judged on fresh samples, so that none gains from fitting its own.
    results = lo.sweep(scenario, schemes, drops=10, fresh_samples=4000, direction=direction)
    lo.plot_cdf(results, metric="min_se", styles=styles, ax=ax)
    print(direction, lo.summarize(results, metric="min_se").to_string(), sep="\n")
figure.savefig("joint_combiners.png")
