"""The one place that chooses between the uplink and the downlink."""

from lsfd_opt.downlink.downlink import Downlink
from lsfd_opt.moments.moments import Moments
from lsfd_opt.solvers.downlink.optimisers import DownlinkOptimisers
from lsfd_opt.solvers.optimisers import Optimisers
from lsfd_opt.solvers.uplink.optimisers import UplinkOptimisers


def optimisers_for(system: Moments | Downlink) -> type[Optimisers]:
    return DownlinkOptimisers if isinstance(system, Downlink) else UplinkOptimisers
