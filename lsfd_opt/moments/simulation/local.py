"""Simulation of local combiners. Each station is drawn alone, with a random stream of its own."""

import functools

import numpy as np

from lsfd_opt import progress
from lsfd_opt.inputs import Array
from lsfd_opt.moments.combiners import READS, TEAM, Build, Combiner, Reads, mmse_mix
from lsfd_opt.moments.simulation import combiner_checks, team
from lsfd_opt.moments.simulation.channels import ChannelSampler, prepare_channels
from lsfd_opt.moments.simulation.sampler import ObservationSampler, observation_sampler
from lsfd_opt.moments.sums import Sums, chunks, zero_sums
from lsfd_opt.network.network import Network, has_samples

# A combiner that breaks the phase rule does so in nearly every sample, so a few will do.
_PHASE_RULE_SAMPLES = 2


def has_mean_across_pilots(network: Network) -> bool:
    """Only a fixed line of sight has a mean across pilots: any other phase averages it away."""
    return network.los is not None and network.los_phase == "fixed"


def local_sums(
    network: Network,
    combiner: str | Combiner,
    build: Build,
    *,
    estimator: str,
    seed: int,
    sizes: Array,
) -> Sums:
    """The sums of an output for each link in `build.serving`, station by station."""
    station_of_output, _ = np.nonzero(build.serving)
    stations = np.unique(station_of_output).tolist()
    sums = zero_sums(outputs=len(station_of_output), users=network.users)
    with progress.bar("Simulating", sizes.sum() * len(stations)) as bar:
        for bs in stations:
            sampler = _sampler(network, bs, combiner, build, estimator)
            combine: Combiner
            if build.mixes is None:
                combine = combiner_checks.checked_function(combiner)
            else:
                combine = functools.partial(mmse_mix, mix=build.mixes[bs][:, build.serving[bs]])
            if callable(combiner) and not has_mean_across_pilots(network):
                local, _ = sampler.draw(np.random.default_rng(seed), _PHASE_RULE_SAMPLES)
                combiner_checks.check_phase_rule(combine, local, network.pilot)
            station = sampler.sums(combine, _stream(seed, bs), sizes, bar.update)
            rows = station_of_output == bs
            sums.gain[:, rows] = station.gain
            sums.squared_gain[:, rows] = station.squared_gain
            sums.squared_norm[:, rows] = station.squared_norm
    return sums


def with_team_mixes(
    network: Network, build: Build, *, estimator: str, seed: int, sizes: Array
) -> Build:
    """Team MMSE needs a first pass over the same samples, for the means in its formula."""
    coupling = np.zeros((network.stations, network.users, network.users), complex)
    stations = np.flatnonzero(build.serving.any(axis=1)).tolist()
    with progress.bar("Building combiners", sizes.sum() * len(stations)) as bar:
        for bs in stations:
            sampler = _sampler(network, bs, TEAM, build, estimator)
            rng = _stream(seed, bs)
            for _, samples in chunks(sizes, sampler.chunk_size):
                local, _ = sampler.draw(rng, samples)
                coupling[bs] += team.coupling_sum(local) / sizes.sum()
                bar.update(samples)
    if not has_mean_across_pilots(network):
        coupling[:, network.pilot[:, None] != network.pilot] = 0
    return build._replace(mixes=team.mixes(coupling, build))


def _stream(seed: int, bs: int) -> np.random.Generator:
    return np.random.default_rng([seed, bs])


def _sampler(
    network: Network, bs: int, combiner: str | Combiner, build: Build, estimator: str
) -> ObservationSampler | ChannelSampler:
    """The fastest sampler that gives this combiner all that it may read."""
    power = build.power / build.noise[bs]  # Only that ratio shapes a combiner.
    served = np.flatnonzero(build.serving[bs])
    if network.los is not None or has_samples(network):
        channels = prepare_channels(network, [bs], estimator)
        return ChannelSampler(
            network, bs, channels=channels, power=power, served=served, exact=build.exact
        )
    reads = Reads() if callable(combiner) else READS.get(combiner, Reads())
    return observation_sampler(
        network, bs, estimator=estimator, power=power, served=served, reads=reads, exact=build.exact
    )
