"""The cell-free book's comparison of uplink power control, on its preset.

Run it as: python problems/book_uplink.py [DROPS [SAMPLES]]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import lsfd_opt as lo

DROPS, SAMPLES = (int(x) for x in [*sys.argv[1:], *[10, 500][len(sys.argv) - 1 :]])


def fractional(moments, network, exponent=-0.5):
    """Power falls with a user's total gain to its serving stations."""
    share = (network.gain * network.serving).sum(axis=0) ** exponent
    return lo.evaluate(moments, network.max_power_mw * share / share.max())


CONTROLS = {
    "Full power": lambda moments, _: lo.evaluate(moments),
    "Fractional": fractional,
    "Max-min": lambda moments, _: lo.max_min_se(moments),
    "Sum SE": lambda moments, _: lo.max_sum_se(moments),
}
COMBINERS = {"p-mmse": "P-MMSE", "lp-mmse": "LP-MMSE with LSFD"}

se = {(combiner, name): [] for combiner in COMBINERS for name in CONTROLS}
for index in range(DROPS):
    network = lo.Scenario.preset("cell-free-book").drop(seed=0, index=index)
    for combiner in COMBINERS:
        moments = lo.monte_carlo(network, combiner=combiner, samples=SAMPLES, seed=index)
        for name, control in CONTROLS.items():
            se[combiner, name] += control(moments, network).se.tolist()

figure = Figure(figsize=(9, 3.8), layout="constrained")
for ax, (combiner, title) in zip(
    figure.subplots(1, 2, sharey=True), COMBINERS.items(), strict=True
):
    for name, line in zip(CONTROLS, ("-", "--", "-.", ":"), strict=True):
        values = se[combiner, name]
        ax.ecdf(values, label=name, linestyle=line)
        print(f"{title:18} {name:11} mean SE {np.mean(values):.2f}, least {min(values):.2f}")
    ax.set(title=title, xlabel="SE per user (bit/s/Hz)")
figure.axes[0].set(ylabel="Cumulative share of users")
ax.legend(loc="lower right")
figure.savefig("book_uplink.png", dpi=150)
