"""A sampled controller from one sample to the next, with the messages that it loses."""

import control as ct
import numpy as np
from scipy.sparse.csgraph import connected_components

from ..controllers.limits import LimitedLaw, readings
from ..linalg.ragged import Floats
from ..network.conversion import sparse_parts, state_space
from ..network.parts import Parts


class LinearSampler:
    """A linear controller, perhaps under the `law` of `with_limits`."""

    def __init__(self, parts: Parts, law: LimitedLaw | None, loss: float, seed: int) -> None:
        nodes = parts.nodes
        self._parts = parts
        self._law = law
        self._loss = loss
        self._random = np.random.default_rng(seed)
        self._n = nodes.totals["x"]
        self._state = np.zeros(self._n + (law.actuators.slow.sum() if law else 0))
        self._heard = np.zeros(nodes.totals["s"])
        self._lost = np.zeros(nodes.totals["s"], bool)
        results = nodes.matrix[nodes.rows("xzy")[parts.positions("xzy")]]
        messages = nodes.matrix[nodes.rows("o")[nodes.links.route]]
        own = nodes.columns("xdu")[parts.positions("xdu")]
        self._direct = results[:, own]
        self._absorb = results[:, nodes.columns("s")]
        self._emit = messages[:, own]
        self._relay = messages[:, nodes.columns("s")]
        self._relay.eliminate_zeros()
        if loss and connected_components(self._relay, connection="strong")[0] < len(self._heard):
            raise ValueError(
                "K passes a message round a cycle within one sample, so no message of it can be "
                "lost; design with h2tune(net) or h2syn(net, loop_free=True), or leave loss out"
            )

    def control(self, t: float, y: Floats) -> Floats:
        """The `u` for this `y`. It may be asked again, until `advance` keeps the last answer."""
        known = np.append(self._state[: self._n], readings(y) if self._law else y)
        if self._loss:
            self._arrived = self._delivered(self._emit @ known)
            result = self._direct @ known + self._absorb @ self._arrived
        else:
            result = self._parts.apply(known)
        self._following, u = np.split(result, [self._n])
        if self._law:
            self._following, u = self._law.limited(self._state, y, self._following, u)
        return u

    def advance(self) -> None:
        """Go on to the next sample."""
        self._state = self._following
        if self._loss:
            self._heard = self._arrived

    def draw(self) -> None:
        """Decide which messages of this sample are lost."""
        if self._loss:
            widths = self._parts.nodes.links.width
            self._lost = np.repeat(self._random.random(len(widths)) < self._loss, widths)

    def _delivered(self, sent: Floats) -> Floats:
        """What the nodes hear. Each round takes a message that is passed on one link further."""
        heard = np.where(self._lost, self._heard, sent)
        for _ in range(self._relay.nnz):
            before = heard
            heard = np.where(self._lost, self._heard, sent + self._relay @ heard)
            if np.array_equal(heard, before):
                break
        return heard


class NonlinearSampler:
    """Any other sampled system, whose messages are its own affair."""

    def __init__(self, K: ct.NonlinearIOSystem) -> None:
        self._K = K
        self._state = np.zeros(K.nstates or 0)

    def control(self, t: float, y: Floats) -> Floats:
        """The `u` for this `y`. It may be asked again, until `advance` keeps the last answer."""
        self._last = t, self._state, y
        return np.array(self._K.output(*self._last), float).ravel()

    def advance(self) -> None:
        """Go on to the next sample."""
        if len(self._state):
            self._state = np.array(self._K.dynamics(*self._last), float).ravel()

    def draw(self) -> None:
        """No message is lost."""


def sampler(K: ct.NonlinearIOSystem, loss: float, seed: int) -> LinearSampler | NonlinearSampler:
    """What runs `K`."""
    if isinstance(K, ct.LTI):
        return LinearSampler(sparse_parts(state_space(K)), None, loss, seed)
    law = getattr(K.outfcn, "__self__", None)
    if isinstance(law, LimitedLaw):
        return LinearSampler(law.running.parts, law, loss, seed)
    if loss:
        raise ValueError(
            "loss needs the links of K, which this system does not show; give the Controller "
            "itself, or with_limits of it"
        )
    return NonlinearSampler(K)
