"""The last word on a tuned controller, from routes that share nothing with the search.

The loop is closed by `Network.lft` from the controller that the user gets. A small one goes to a
Schur form. A large one is stepped with pivoted factors and with probes that the search never saw.
"""

import math
from dataclasses import replace

import control as ct
import numpy as np
import scipy.sparse as sp

from .._errors import SynthesisError
from .._progress import Progress
from ..controllers.controller import Guarantee
from ..controllers.fit import dense_loop, share_nodes
from ..linalg.ragged import Floats, Sparse
from ..network.interconnect.feedback import IllPosedError
from ..network.network import parts_of
from ..network.parts import Parts
from ..norms.adi import Decay, Verdict
from ..norms.drift import corrected_parts
from ..norms.exact import measure

# Up to these sizes the dense norm takes seconds.
COMPUTED_STATES, COMPUTED_SIGNALS = 1500, 5000
_STANDARD_ERRORS = 4
# Batches of probes are added until the norm's standard error is this share of it.
_BATCH, _MOST_PROBES, _PRECISION = 32, 256, 0.003
_MOST_STEPS = 40_000
# This share covers rounding and the end of the response.
_LEAST_ERROR = 1e-6


def checked(
    plant: ct.StateSpace,
    K: ct.StateSpace,
    correction: Sparse,
    random: np.random.Generator,
    bar: Progress,
) -> Guarantee:
    """The norm of the loop whose plant has `correction` added to `A`.

    It is infinite unless the loop was shown to be stable and its norm could be trusted.
    """
    states = plant.nstates + K.nstates
    signals = plant.ninputs - K.noutputs + plant.noutputs - K.ninputs
    added = sp.csr_array(correction, copy=True)
    added.resize((states, states))
    try:
        if (states > COMPUTED_STATES or signals > COMPUTED_SIGNALS) and share_nodes(plant, K):
            closed = parts_of(plant.lft(K))
            return Guarantee(_estimate(corrected_parts(closed, added), random, bar), "estimated")
        loop = dense_loop(plant, K)
        return Guarantee(measure(replace(loop, A=loop.A + added.toarray())).bound, "computed")
    except (IllPosedError, SynthesisError, np.linalg.LinAlgError):
        return Guarantee()


def _estimate(closed: Parts, random: np.random.Generator, bar: Progress) -> float:
    decay = Decay(closed, random)
    if decay.feeds_through(random) or decay.search(_MOST_STEPS, bar) is not Verdict.DECAYS:
        return math.inf
    ninputs = closed.nodes.totals["d"]
    energies: Floats = np.zeros(0)
    while ninputs > _MOST_PROBES:
        signs = random.choice([-1.0, 1.0], (ninputs, _BATCH))
        energies = np.append(energies, decay.energies(signs, bar))
        if not 0 < (mean := float(energies.mean())) < math.inf:
            return math.inf if mean else 0.0
        # Taking the root halves a relative error.
        error = float(np.std(energies / mean, ddof=1)) / math.sqrt(len(energies)) / 2
        if error <= _PRECISION or len(energies) >= _MOST_PROBES:
            return math.sqrt(mean) * (1 + _STANDARD_ERRORS * max(error, _LEAST_ERROR))
    # An impulse on each input leaves no sampling error.
    square = sum(
        decay.energies(np.eye(ninputs, min(_BATCH, ninputs - first), -first), bar).sum()
        for first in range(0, ninputs, _BATCH)
    )
    return math.sqrt(square) * (1 + _STANDARD_ERRORS * _LEAST_ERROR)
