"""SE against the number of cooperating links, when each user combines only some stations."""

import lsfd_opt as lo

scenario = lo.Scenario(layout="hexagonal", cells=19, users_per_cell=4, antennas=100)
network = scenario.drop(seed=1)
moments = lo.closed_form(network)

masks = {f"{count} strongest": network.strongest(count) for count in (1, 2, 3, 5)}
masks |= {f"within {hops} hops": network.within_hops(hops) for hops in (1, 2)}
masks |= {f"chosen, {n} each": lo.choose_clusters(moments, links=n * network.users) for n in (2, 3)}

print(f"{'stations':15}{'links':>6}{'sum SE, full power':>20}{'optimised':>11}{'max-min SE':>12}")
for name, mask in masks.items():
    full = lo.evaluate(moments, decoding=mask)
    best = lo.max_sum_se(moments, decoding=mask, search=False)
    fair = lo.max_min_se(moments, decoding=mask)
    print(f"{name:15}{mask.sum():6}{full.sum_se:20.2f}{best.sum_se:11.2f}{fair.se.min():12.4f}")
