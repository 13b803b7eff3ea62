"""The final check, on loops of both sizes."""

import control as ct
import numpy as np
import pytest
import scipy.sparse as sp

from control_dist import Controller, Network
from control_dist._progress import progress_bar
from control_dist.tuning.check import checked


def check(count, dt, hidden):
    """Lags under static gains. The last has another mode, which nothing excites or observes."""
    pole = -1 + 1.5 * dt
    lag = ct.ss(pole, [[1, 1]], [[1], [1]], 0, dt)
    A = sp.block_diag([[[pole]], hidden]).toarray()
    last = ct.ss(A, np.eye(len(A), 1) * [1, 1], np.eye(1, len(A)) * [[1], [1]], 0, dt)
    none = sp.csr_array((count, count))
    net = Network([lag] * (count - 1) + [last], none, 1, 1)
    K = Controller([ct.ss([], [], [], -0.25, dt)] * count, none)
    with progress_bar("", False) as bar:
        return checked(net, K, sp.csr_array((1, 1)), np.random.default_rng(0), bar)


def mode(growth, frequency, dt):
    pole = np.exp(growth + 1j * frequency) if dt else growth + 1j * frequency
    return [[pole.real, pole.imag], [-pole.imag, pole.real]] if frequency else [[pole.real]]


@pytest.mark.parametrize("dt", [0, 1])
@pytest.mark.parametrize("frequency", [0, 0.7])
@pytest.mark.parametrize(("count", "evidence"), [(20, "computed"), (2000, "estimated")])
def test_one_slightly_unstable_hidden_mode_is_rejected(dt, frequency, count, evidence):
    assert check(count, dt, mode(1e-5, frequency, dt)).gamma == np.inf
    stable = check(count, dt, mode(-1e-4, frequency, dt))
    norm = np.sqrt(count / (1 - 0.25**2 if dt else 2 * 1.25))
    assert stable.evidence == evidence
    assert norm * (1 - 1e-12) <= stable.gamma <= norm * (1 + 1e-4)
