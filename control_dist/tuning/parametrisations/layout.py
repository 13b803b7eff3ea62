"""Where the entries of a form lie in a controller's matrix."""

import numpy as np
import scipy.sparse as sp

from ...linalg.ragged import Floats, Ints, offsets, owners, ranges
from ...network.nodes import Nodes
from .forms import Form


class FormLayout:
    """The entries of the `form` in a controller shaped like `nodes`, at `rows` and `columns`.

    An entry of a message has a copy for each link. `slot` has the slot of each.
    """

    def __init__(self, form: Form, nodes: Nodes) -> None:
        self._form = form
        size = len(form.support[0])
        member, entry = np.divmod(np.arange(len(form.members) * size), max(size, 1))
        node = form.members[member]
        rows, sent = self._first(nodes, "xoz", node, form.support[0][entry])
        columns, heard = self._first(nodes, "xsd", node, form.support[1][entry])
        # No entry leads from a message to a message, so one of these counts is 1.
        source = owners(sent * heard)
        step = ranges(0, sent * heard) * form.width
        self.rows: Ints = rows[source] + step * (sent[source] > 1)
        self.columns: Ints = columns[source] + step * (heard[source] > 1)
        self.slot: Ints = form.slot[member[source]]
        self._source = self.slot * size + entry[source]
        self._factor = np.where(form.takes_share[entry], form.share[member], 1.0)[source]
        places = self._source, np.arange(len(source))
        self._gathering = sp.csr_array(
            (self._factor, places), (len(form.leaders) * size, len(source))
        )

    def _first(self, nodes: Nodes, kinds: str, node: Ints, local: Ints) -> tuple[Ints, Ints]:
        """Where the first copy of each of a block's rows or columns lies, and their number."""
        form = self._form
        kind = np.searchsorted([form.order, form.order + form.width], local, side="right")
        starts = np.array([offsets(nodes.counts[each]) for each in kinds])
        within = local - np.array([0, form.order, form.order + form.width])[kind]
        first = offsets(starts[:, -1])[kind] + starts[kind, node] + within
        return first, np.where(kind == 1, nodes.counts[kinds[1]][node] // max(form.width, 1), 1)

    def entries(self, values: Floats) -> Floats:
        """Those of a controller with these parameters."""
        return self._form.entries(values).ravel()[self._source] * self._factor

    def slopes(self, by_entries: Floats) -> Floats:
        """Rows of derivatives by these entries, as derivatives by the entries of each slot."""
        gathered = (self._gathering @ by_entries.T).T
        return gathered.reshape(len(by_entries), len(self._form.leaders), -1)

    def curvatures(self, by_entries: Floats) -> Floats:
        """Likewise, for one row of second derivatives."""
        return self.slopes(by_entries[None] * self._factor)[0]
