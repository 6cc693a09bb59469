"""How far a Gaussian fit, and a small data set, move the SE of a network from channel samples."""

import logging
import math
import warnings

import numpy as np

import lsfd_opt as lo

DROPS = 20
SAMPLES_PER_ANTENNA = (0.5, 1, 2, 5, 10, 100)
SCENARIOS = {
    "4 cells, 32 antennas": lo.Scenario(users_per_cell=2, antennas=32),
    "cell-free, 4 antennas": lo.Scenario.preset("cell-free-book", cells=16, users=8, pilots=4),
}
FIRST_LAYERS = {
    "closed form": lo.closed_form,
    "L-MMSE": lambda network: lo.monte_carlo(network, combiner="l-mmse"),
}


def gaussian_samples(network, count, rng):
    """[sample, bs, user, antenna] of the network's own law."""
    covariance = np.array([network.covariance(bs) for bs in range(network.stations)])
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    white = rng.standard_normal((*values.shape, count, 2)).view(complex)[..., 0] / 2**0.5
    return np.moveaxis(root @ white, -1, 0)


def from_samples(network, channel):
    shared = ("pilot", "cell", "pilots", "coherence", "pilot_power_mw", "max_power_mw")
    options = {name: getattr(network, name) for name in shared}
    serving = network.serving if network.topology.cell_free else None
    return lo.Network.from_samples(channel, noise_dbm=0, serving=serving, **options)


def percent_above(moments, reference):
    return 100 * (lo.evaluate(moments).sum_se / lo.evaluate(reference).sum_se - 1)


def small_data_set(network, first_layer, per_antenna, rng):
    """Gaussian samples against their true law."""
    count = math.ceil(per_antenna * network.antennas)
    channel = gaussian_samples(network, count, rng)
    return percent_above(first_layer(from_samples(network, channel)), first_layer(network))


def gaussian_fit(network, rng):
    """The closed form against the samples themselves, if each sample of a link has one norm."""
    channel = gaussian_samples(network, 100 * network.antennas, rng)
    norm = np.linalg.norm(channel, axis=3, keepdims=True)
    sampled = from_samples(network, channel / norm * np.sqrt((norm**2).mean(axis=0)))
    simulated = lo.monte_carlo(sampled, combiner="mr", samples=2000)
    return percent_above(lo.closed_form(sampled), simulated)


def main():
    warnings.filterwarnings("ignore", ".*too few", lo.LsfdWarning)
    logging.getLogger("lsfd_opt").disabled = True
    rng = np.random.default_rng(0)
    print(f"Mean error of the sum SE at full power in per cent, over {DROPS} drops")
    print("| Samples for each antenna |", *(f"{count} |" for count in SAMPLES_PER_ANTENNA))
    for name, scenario in SCENARIOS.items():
        networks = [scenario.drop(0, index=index) for index in range(DROPS)]
        for layer, first_layer in FIRST_LAYERS.items():
            errors = [
                [small_data_set(network, first_layer, count, rng) for network in networks]
                for count in SAMPLES_PER_ANTENNA
            ]
            print(f"| {name}, {layer} |", *(f"{np.mean(each):+.1f} |" for each in errors))
        error = np.mean([gaussian_fit(network, rng) for network in networks])
        print(f"{name}, Gaussian fit to samples of constant norm: {error:+.1f}")


if __name__ == "__main__":
    main()
