"""The Scenario: a recipe for random networks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from lsfd_opt import inputs
from lsfd_opt.network.fields import Fields

if TYPE_CHECKING:
    from lsfd_opt.network.network import Network


@dataclass(frozen=True, kw_only=True)
class Scenario(Fields):
    """A recipe for random networks. The defaults are the paper's.

    A link's gain in dB is gain_at_1km_db - 10 path_loss_exponent log10(distance / 1 km), plus
    Gaussian shadowing. A field that has no effect under the other settings is refused.
    """

    def drop(self, seed: int, *, index: int = 0) -> Network:
        """Draw one network. `drop(seed, index=i)` is drop i of a sweep with that seed."""
        from lsfd_opt.network.drops import draw  # Keeps NetworkX and SciPy out of --help.

        return draw(self, inputs.integer("seed", seed), inputs.integer("index", index))
