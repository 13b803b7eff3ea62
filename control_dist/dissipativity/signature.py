"""Telling the system of a certificate, written in another form, from a different system.

A signature proves nothing. It only chooses between two ways of saying that a check failed.
"""

import numpy as np

from ..linalg.ragged import Floats, entry_rows
from ..network.interconnect.wiring import Wiring
from ..network.nodes import Nodes

_SAMPLES = 8
SIGNATURE_LENGTH = 1 + _SAMPLES
_ROUNDING = 1e-10
_SAME_MATRIX = 1e-12
# Changing coordinates costs digits, and more with each power of A.
_SAME_RESPONSE = 1e-6


def signature(nodes: Nodes, wiring: Wiring) -> Floats:
    """A checksum of the nodes' matrices, and then the sizes of ``D 1, C B 1, C A B 1, …``.

    Those do not depend on the states, on the nodes, or on the order of inputs and outputs.
    """
    matrix, states = nodes.matrix, nodes.totals["x"]
    weights = (2 + np.sin(entry_rows(matrix))) * (2 + np.cos(matrix.indices))
    numbers = [(weights * np.arcsinh(np.abs(matrix.data)) * (2 + np.sign(matrix.data))).sum()]
    inputs = np.append(np.zeros(states), np.ones(nodes.totals["d"]))
    gains = abs(nodes.part("z", "x")).sum(0)
    with np.errstate(all="ignore"):
        for _ in range(_SAMPLES):
            outputs = wiring.apply(inputs)
            size = np.abs(outputs[states:]).sum()
            # What is exactly zero in one form is rounding in another.
            numbers.append(size * (size > _ROUNDING * (gains * np.abs(inputs[:states])).sum()))
            inputs = np.append(outputs[:states], np.zeros(nodes.totals["d"]))
    return np.nan_to_num(numbers)


def in_other_form(made_for: Floats, given: Floats) -> bool:
    """Whether two signatures are of one response, but not of the same matrices."""
    same_response = np.allclose(given[1:], made_for[1:], rtol=_SAME_RESPONSE, atol=0)
    return same_response and not np.isclose(given[0], made_for[0], rtol=_SAME_MATRIX, atol=0)
