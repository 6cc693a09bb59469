"""What does sending each symbol from several stations gain over the home station alone?"""

import numpy as np

import lsfd_opt as lo

rows = {}
for seed in range(5):
    network = lo.Scenario(cells=9, users_per_cell=3, antennas=100).drop(seed)
    downlink = lo.Downlink(lo.closed_form(network), station_power_mw=1000)
    senders = {
        "home alone": "single-layer",
        "with neighbours": network.within_hops(1),
        "all": "lsfd",
    }
    for name, decoding in senders.items():
        fair, best = (f(downlink, decoding=decoding) for f in (lo.max_min_se, lo.max_sum_se))
        rows.setdefault(name, []).append((fair.se.min(), best.sum_se))

print(f"{'Who sends':16}{'max-min SE':>12}{'sum SE':>9}")
for name, values in rows.items():
    print("{:16}{:12.3f}{:9.2f}".format(name, *np.mean(values, axis=0)))
