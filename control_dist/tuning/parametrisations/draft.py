"""A controller as the stages of a search hand it on."""

from dataclasses import dataclass, field

import numpy as np

from ...controllers.fixed import FixedStates
from ...linalg.ragged import Bools, Floats, Ints
from ...network.nodes import Nodes
from .forms import Form


@dataclass(frozen=True, eq=False)
class Draft:
    """`nodes` are in the user's units, and lack their waiting messages.

    `sizes` has the natural unit of each state, and `message_size` that of every message. Entries
    that may not be tuned are dropped, unless the user has `given` them. The nodes of the `forms`
    have parameters of these `values`, and those of one `group` share their controller. The
    nodes that are `kept` are not tuned at all.
    Those that are `diffusive` hear differences, as `differences.py` explains.
    """

    nodes: Nodes
    sizes: Floats
    message_size: float
    fixed: FixedStates = field(default_factory=FixedStates)
    given: bool = False
    forms: tuple[Form, ...] = ()
    values: tuple[Floats, ...] = ()
    group: Ints | None = None
    kept: Bools | None = None
    diffusive: Bools | None = None

    @property
    def formed(self) -> Bools:
        """Which nodes have a block."""
        members = [np.zeros(0, np.int64), *(form.members for form in self.forms)]
        return np.isin(np.arange(len(self.nodes)), np.concatenate(members))

    @property
    def talking(self) -> Bools:
        """Which nodes have a block that says what their messages are."""
        members = [np.zeros(0, np.int64), *(form.members for form in self.forms if form.width)]
        return np.isin(np.arange(len(self.nodes)), np.concatenate(members))

    def units(self, y: Floats, u: Floats) -> tuple[Floats, Floats]:
        """The natural units of the rows and of the columns, given those of `y` and `u`."""
        messages = np.full(self.nodes.totals["s"], self.message_size)
        return np.concatenate([self.sizes, messages, u]), np.concatenate([self.sizes, messages, y])
