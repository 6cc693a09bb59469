"""The sums in the downlink's SINR as sparse matrices, straight from the moments.

A link sends user j's symbol along the combiner of an output o, normalised by sqrt(d_o), with the
amplitude x_jo in sqrt(mW). With b, c and d as in `Moments`, user n has

    SINR_n = |s_nn|^2 / (sum_{j != n} |s_jn|^2 + sum_o (c[o, n] / d_o) sum_j |x_jo|^2 + 1),

where s_jn = sum_o conj(x_jo) b[o, n] / sqrt(d_o). Correlated stations add more leaks, also to the
user itself, as `FreeWeights` says.

They share no code with the NumPy solvers, so models built on them can check those solvers.
"""

import numpy as np
from scipy import sparse

from lsfd_opt.inputs import Array
from lsfd_opt.models.numerics import inverse_or_zero, summing_matrix
from lsfd_opt.models.uplink_sums import FreeWeights
from lsfd_opt.moments.moments import Moments


class DownlinkSums:
    """The links of a mask [bs, user], for amplitudes x [link] whose squares are radiated powers.

    Attributes:
        bs, user, norm: each link's station and user, and the root of its d, [link].
        signal: [user, link]. The mean signals s_nn are signal @ conj(x).
        coherent: [leak, link]. The leaks s_jn to other users are coherent @ conj(x).
        victim: the user n who hears each leak, [leak].
        outputs: [output in use, link]. The power along each output is outputs @ |x|^2.
        variance: c / d, [output in use, user].
        stations: [bs, link]. The stations radiate stations @ |x|^2.
    """

    def __init__(self, moments: Moments, mask: Array) -> None:
        free = FreeWeights(moments, mask)
        self._shape = mask.shape
        self.bs = free.bs
        self.user = free.user
        self.norm = np.sqrt(moments.noise[free.output])

        products = free.product_matrix(inverse_or_zero(self.norm))
        self.signal = products[free.is_signal]
        self.coherent = products[~free.is_signal]
        self.victim = free.heard[~free.is_signal]

        in_use, output_of_link = np.unique(free.output, return_inverse=True)
        self.outputs = summing_matrix(output_of_link, len(in_use))
        self.variance = free.variance[in_use] * inverse_or_zero(moments.noise[in_use])[:, None]

        if moments.station_share is None:
            self.stations = summing_matrix(free.bs, len(mask))
        else:  # A centralised precoder spreads each link's power over several stations.
            self.stations = sparse.csr_array(moments.station_share[:, free.user])

    def amplitudes(self, x: Array) -> Array:
        """x / sqrt(d) as [bs, user, 1]: the amplitudes on combiners that are not normalised."""
        amplitudes = np.zeros((*self._shape, 1), x.dtype)
        amplitudes[self.bs, self.user, 0] = x * inverse_or_zero(self.norm)
        return amplitudes
