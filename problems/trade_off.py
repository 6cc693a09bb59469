"""The trade-off between sum SE and minimum SE. Writes trade_off.png."""

import cvxpy as cp
import numpy as np
from matplotlib.figure import Figure

import lsfd_opt as lo

moments = lo.closed_form(lo.Scenario().drop(seed=1))
ax = Figure(figsize=(5.6, 4), layout="constrained").add_subplot()

for decoding, marker in (("lsfd", "o"), ("single-layer", "s")):
    model = lo.Model(moments, decoding=decoding)
    floor = cp.Parameter(nonneg=True)
    objective, constraints = cp.sum(model.se), [model.se >= floor]
    curve = [lo.max_min_se(moments, decoding=decoding)]
    for share in 1 - np.geomspace(0.003, 0.9, 8):
        floor.value = share * curve[0].se.min()
        curve.append(model.maximize(objective, constraints, start_mw=curve[-1]))
    ax.plot([s.se.min() for s in curve], [s.sum_se for s in curve], marker=marker, label=decoding)
    ends = [f"min {s.se.min():.3f} with sum {s.sum_se:.2f}" for s in (curve[0], curve[-1])]
    print(f"{decoding:13} from {ends[0]} to {ends[1]}")

full = lo.evaluate(moments)
ax.plot(full.se.min(), full.sum_se, "k*", markersize=10, label="lsfd at full power")
ax.set(xlabel="Minimum SE (bit/s/Hz)", ylabel="Sum SE (bit/s/Hz)")
ax.grid(alpha=0.3)
ax.legend()
ax.figure.savefig("trade_off.png", dpi=150)
