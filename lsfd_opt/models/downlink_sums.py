"""The sums in the downlink's SINR as sparse matrices, straight from the moments.

They share no code with the NumPy solvers, so models built on them can check those solvers.
"""

import numpy as np
from scipy import sparse

from lsfd_opt.inputs import Array
from lsfd_opt.models.numerics import inverse, summing
from lsfd_opt.models.uplink_sums import Entries
from lsfd_opt.moments.moments import Moments


class Links:
    """For amplitudes x [link] whose squares are the radiated powers.

    Attributes:
        bs, user, norm: each link's station and user, and the root of its d.
        signal: the mean signals [user] are signal @ conj(x).
        coherent, victim: likewise what each symbol leaks to another user, and who that user is.
        outputs, variance: the rest of the interference [user] is variance^T outputs |x|^2.
        stations: the stations radiate stations |x|^2.
    """

    def __init__(self, moments: Moments, mask: Array) -> None:
        free = Entries(moments, mask)
        self.bs, self.user, self._shape = free.bs, free.user, mask.shape
        self.norm = np.sqrt(moments.noise[free.output])
        values = free.mean_gain * inverse(self.norm)[free.entry]
        heard = sparse.csr_array(
            (values, (free.product, free.entry)), (len(free.decoded), len(free.user))
        )
        own = free.decoded == free.sharer
        self.signal, self.coherent, self.victim = heard[own], heard[~own], free.sharer[~own]
        used, output = np.unique(free.output, return_inverse=True)
        self.outputs = summing(output, len(used))
        self.variance = moments.variance[used] * inverse(moments.noise[used])[:, None]
        share = moments.station_share
        self.stations = (
            summing(free.bs, len(mask)) if share is None else sparse.csr_array(share[:, free.user])
        )

    def amplitudes(self, x: Array) -> Array:
        """[bs, user, 1], on the unscaled vectors."""
        grid = np.zeros((*self._shape, 1), x.dtype)
        grid[self.bs, self.user, 0] = x * inverse(self.norm)
        return grid
