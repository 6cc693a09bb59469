"""Train a small neural network for max-min power control, without labels.

The loss is the SE formula itself, through which PyTorch differentiates. The trained network is then
judged on unseen drops, against the proven optimum. This takes about a minute on two cores, and
needs `pip install torch`. An argument sets the number of steps.
"""

import sys

import numpy as np
import torch
from torch import nn

import lsfd_opt as lo

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 4000
BATCH = 64
TRAINING_DROPS = STEPS
TEST_DROPS = 300
WIDTH = 64

scenario = lo.Scenario.preset("cell-free-book", cells=12, users=6, pilots=3, serving="all")


def draw(seed, count):
    """Networks, their moments, and b, c and d of all of them as single-precision tensors."""
    networks = [scenario.drop(seed, index=index) for index in range(count)]
    moments = [lo.closed_form(network) for network in networks]
    arrays = zip(*(each.to_arrays() for each in moments), strict=True)
    return networks, moments, [torch.tensor(np.stack(x), dtype=torch.float32) for x in arrays]


def features(networks, arrays):
    """[drop, user, 3]: the logarithms of a user's total gain, and of its SE at two powers."""
    total_gain = torch.tensor(np.stack([network.gain.sum(axis=0) for network in networks])).float()
    at_full_power = lo.uplink_se(*arrays, scenario.max_power_mw)
    at_low_power = lo.uplink_se(*arrays, scenario.max_power_mw / 10)
    return torch.stack([total_gain, at_full_power, at_low_power], dim=-1).log()


class PowerControl(nn.Module):
    """Each user's power, from its own features and from a summary of all users."""

    def __init__(self):
        super().__init__()
        self.encode = nn.Sequential(nn.Linear(3, WIDTH), nn.SiLU(), nn.Linear(WIDTH, WIDTH))
        self.decide = nn.Sequential(nn.Linear(3 * WIDTH, WIDTH), nn.SiLU(), nn.Linear(WIDTH, 1))

    def forward(self, features):
        own = self.encode(features)  # [drop, user, WIDTH]
        mean = own.mean(dim=1, keepdim=True).expand_as(own)
        largest = own.amax(dim=1, keepdim=True).expand_as(own)
        log_power = self.decide(torch.cat([own, mean, largest], dim=-1))[..., 0]
        # At the optimum some user sends at full power.
        return scenario.max_power_mw * (log_power - log_power.amax(dim=1, keepdim=True)).exp()


torch.manual_seed(0)
networks, _, (b, c, d) = draw(seed=0, count=TRAINING_DROPS)
inputs = features(networks, (b, c, d))
control = PowerControl()
optimiser = torch.optim.Adam(control.parameters(), lr=3e-3)
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
for _ in range(STEPS):
    batch = torch.randint(TRAINING_DROPS, (BATCH,))
    se = lo.uplink_se(b[batch], c[batch], d[batch], control(inputs[batch]))
    loss = -se.amin(dim=1).log().mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()
    schedule.step()

networks, moments, arrays = draw(seed=1, count=TEST_DROPS)
powers = {
    "learned": control(features(networks, arrays)).numpy(force=True),
    "fractional": [lo.fractional_power_control(network) for network in networks],
    "full power": [network.max_power_mw for network in networks],
}
upper_bound = np.array([lo.max_min_se(each).bracket[1] for each in moments])
shares = {}
print(f"Minimum SE as a share of the proven optimum, on {TEST_DROPS} unseen drops")
for name, power in powers.items():
    least_se = [lo.evaluate(*pair).se.min() for pair in zip(moments, power, strict=True)]
    shares[name] = least_se / upper_bound
    print(f"{name:<11} mean {shares[name].mean():.1%}, worst {shares[name].min():.1%}")
