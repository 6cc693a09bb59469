"""Channel ageing: check a closed form against your own simulation, and then optimise on it.

The channel during the data is rho h + sqrt(1 - rho^2) h', where h is the one during the pilots and
h' an independent one. For MR, b then becomes rho b, and c and d stay.
"""

import numpy as np

import lsfd_opt as lo

RHO = 0.9
scenario = lo.Scenario(layout="cell-free", cells=8, antennas=4, users=6, pilots=3, serving="all")
network = scenario.drop(seed=1)
fresh = lo.closed_form(network)
b, c, d = fresh.to_arrays()


def draw(rng, samples):
    h, v = lo.draw_channels(network, samples, seed=rng)  # [sample, bs, user, antenna]
    innovation, _ = lo.draw_channels(network, samples, seed=rng)
    aged = RHO * h + np.sqrt(1 - RHO**2) * innovation
    return v.conj() @ aged.mT, (abs(v) ** 2).sum(axis=3)


simulated = lo.Moments.from_simulation(draw, samples=5000)
right = lo.Moments.from_arrays(RHO * b, c, d, prelog=fresh.prelog, cell=network.cell)
mistaken = lo.Moments.from_arrays(RHO**2 * b, c, d)
reports = [lo.compare_moments(moments, simulated) for moments in (right, mistaken)]
print(f"With rho:\n{reports[0]}\n\nWith rho squared:\n{reports[1]}\n")
for name, moments in (("without ageing", fresh), (f"with rho = {RHO}", right)):
    print(f"Max-min SE {name}: {lo.max_min_se(moments).se.min():.3f} bit/s/Hz")
