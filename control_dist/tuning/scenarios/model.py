"""One of the user's models, in the natural units of the search."""

from dataclasses import dataclass, replace

from ...linalg.ragged import Floats, Ints, inverse
from ...network.network import Network, parts_of
from ...network.nodes import Links
from ...norms.drift import Drift
from .plant import SparsePlant

# White noise dwarfs every signal of a plant whose typical rate per sample is below this.
_FAST_SAMPLING = 2e-3


@dataclass(frozen=True, eq=False)
class Model:
    """The `network` with the correction for its `drift` added to `A`, as a `plant`.

    Public signal k of a kind is the plant's signal ``order[kind][k]``, and is that many `units`.
    `rate` is the typical rate, per sample in discrete time. It stands for the user's plant number
    `source`, and the goals that choose one of its `names` count on it. If it has other nodes than
    the controller, it gets a copy of that with the `copy_links`.
    """

    network: Network
    drift: Drift
    plant: SparsePlant
    order: dict[str, Ints]
    units: dict[str, Floats]
    rate: float
    source: int = 0
    names: tuple[int | str, ...] = (0,)
    copy_links: Links | None = None

    @classmethod
    def of(cls, network: Network, drift: Drift, ends: tuple[Ints, Ints] | None = None) -> "Model":
        """The model in the user's units. `ends` has another order for `y` and for `u`."""
        parts = parts_of(network)
        by_node, order = inverse(parts.order["x"]), parts.order
        plant = SparsePlant.of(parts, drift.correction[by_node][:, by_node])
        if ends:
            plant = plant.reordered(order["y"][ends[0]], order["u"][ends[1]])
            order = order | {"y": inverse(ends[0]), "u": inverse(ends[1])}
        return cls(network, drift, plant, order, {}, 1.0)

    @property
    def period(self) -> float:
        """The time of a sample, or 0 in continuous time."""
        return float(self.network.dt or 1) * self.plant.discrete

    @property
    def nearly_continuous(self) -> bool:
        """Whether time is continuous, or so finely sampled that white noise dwarfs any signal."""
        return not self.plant.discrete or self.rate < _FAST_SAMPLING

    def in_units(self, units: dict[str, Floats], rate: float) -> "Model":
        """The model with ``user's signal = unit * signal``."""
        return replace(self, plant=self.plant.in_units(units), units=units, rate=rate)
