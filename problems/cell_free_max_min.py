"""Cell-free max-min: weights optimised jointly with the powers, or frozen at full power."""

import lsfd_opt as lo


def frozen(drop):
    weights = lo.evaluate(drop.moments()).weights
    return lo.max_min_se(drop.moments(), weights=weights)


scenario = lo.Scenario(layout="cell-free", cells=100, antennas=4, users=40, pilots=10)
schemes = {
    "full power": "mmse/mr/lsfd/full-power",
    "frozen weights": frozen,
    "joint": "mmse/mr/lsfd/max-min",
}
results = lo.sweep(scenario, schemes, drops=10, seed=0, workers=1, progress=False)

print("Minimum SE in bit/s/Hz, with 95% intervals")
print(lo.summarize(results, metric="min_se").round(3).to_string(index=False))
gain = lo.paired_gain(results, "joint", "frozen weights", metric="min_se").iloc[0]
print(f"Joint against frozen: {gain.gain_percent:+.1f}% ({gain.low:.1f} to {gain.high:.1f})")
