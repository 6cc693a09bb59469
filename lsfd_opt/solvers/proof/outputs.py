"""The moments as a proof needs them: for each user, the outputs that it combines."""

from typing import NamedTuple

import numpy as np

from lsfd_opt.decoding.decoder import Decoder
from lsfd_opt.errors import InputError
from lsfd_opt.inputs import Array
from lsfd_opt.moments.moments import Moments


class UserOutputs(NamedTuple):
    """Each output is scaled to a noise of 1. Entries that only pad an axis have b = 0.

    A *slot* is a place in the list of outputs that one user combines.

    Attributes:
        b: [user, slot, sharer], the means in each output that the user combines.
        c: [output, user], the variances.
        station: [output], where each is formed.
        slots: [user, slot], the numbers of those outputs.
        sharers: [user, sharer], the users with a mean in them. Each user comes first.
    """

    b: Array
    c: Array
    station: Array
    slots: Array
    sharers: Array


def user_outputs(moments: Moments, decoder: Decoder) -> UserOutputs:
    if decoder.rule.kind == "fixed":
        return _one_output_each(decoder, moments.cell)
    return outputs_within(moments, decoder.rule.mask)


def _one_output_each(decoder: Decoder, cell: Array) -> UserOutputs:
    """Under fixed weights, a user's weighted sum is one output."""
    receiver = decoder.at(decoder.limit).receiver
    matrix, noise = decoder.coupling(receiver)
    unit = np.where(noise > 0, noise, 1)
    itself = np.arange(len(noise))[:, None]
    b = abs(receiver.gain) / np.sqrt(unit)
    return UserOutputs(
        b=b[:, :, None], c=matrix[0] / unit, station=cell, slots=itself, sharers=itself
    )


def outputs_within(moments: Moments, mask: Array) -> UserOutputs:
    """For the best weights among the stations of a mask [bs, user]."""
    if moments.covariance is not None:
        raise InputError(
            "The proof takes the stations to be independent, and these are correlated. Leave out "
            "gap, or give fixed weights."
        )
    users = np.arange(moments.users)
    stations = np.argsort(~mask, axis=0, kind="stable")[: max(mask.sum(axis=0).max(), 1)]
    present = mask[stations, users].T
    # A slot that only pads repeats the user's first.
    stations = np.where(present.T, stations, stations[0])
    output = moments.output[stations, users].T  # [user, slot]
    unit = np.where(moments.noise > 0, moments.noise, 1)[:, None]
    variance = moments.variance / unit
    mean = moments.mean_gain / np.sqrt(unit)

    # A station's outputs that have equal variances have one level, as after `to_arrays`.
    kind = np.unique(variance, axis=0, return_inverse=True)[1].ravel()
    level = stations.T * len(kind) + kind[output]
    _, first, slots = np.unique(level, return_index=True, return_inverse=True)

    # -1 for the user itself, 0 for its sharers and 1 for the rest.
    rank = (moments.groups[:, None] != moments.groups) - np.eye(len(users))
    sharers = rank.argsort(axis=1, kind="stable")[:, : (rank <= 0).sum(axis=1).max()]
    return UserOutputs(
        b=np.where(present[:, :, None], mean[output[:, :, None], sharers[:, None]], 0),
        c=variance[output.ravel()[first]],
        station=stations.T.ravel()[first],
        slots=slots.reshape(present.shape),
        sharers=sharers,
    )
