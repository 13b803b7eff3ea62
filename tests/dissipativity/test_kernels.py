"""The compiled check and construction, against dense algebra and against their NumPy versions."""

import numpy as np
import pytest
import scipy.sparse as sp

import control_dist as cd
from control_dist.dissipativity import forms, verification
from control_dist.linalg.ragged import Axis, Groups, block_diagonal
from control_dist.synthesis.distributed import gains


@pytest.fixture
def compile_all(monkeypatch):
    def switch():
        for module in forms, verification, gains:
            monkeypatch.setattr(module, "WORTH_COMPILING", 0)
        monkeypatch.setattr(verification, "_SAMPLED_BLOCKS", 2)

    return switch


def random_blocks(random, heights, widths):
    count = heights @ widths
    values = random.normal(size=count) * (random.random(count) < 0.6)
    matrix = block_diagonal(values, heights, widths)
    matrix.eliminate_zeros()
    return matrix


@pytest.mark.parametrize("compiled", [False, True])
def test_a_form_is_the_dense_product(compiled, compile_all):
    if compiled:
        compile_all()
    random = np.random.default_rng(0)
    axis = Axis(*random.integers(0, 4, (2, 30)))
    heights = random.integers(0, 5, 30)
    terms = []
    for weight in 2.0, -0.3:
        left, right = (random_blocks(random, heights, axis.sizes)[:, axis.place] for _ in range(2))
        terms.append(forms.FormTerm(weight, left, random_blocks(random, heights, heights), right))
    groups = Groups(axis.sizes)
    whole = sum(w * a.toarray().T @ m.toarray() @ b.toarray() for w, a, m, b in terms)
    found = groups.scatter(forms.dense_form(terms, axis, groups), axis, axis)
    assert sp.issparse(found) and np.abs(whole).max() > 1
    np.testing.assert_allclose(found.toarray(), whole, atol=1e-12)


@pytest.mark.parametrize("spoilt", [None, -1e-15, 0.0, 1e-15, np.nan])
def test_margins_are_floors_and_leave_room_for_rounding(spoilt):
    random = np.random.default_rng(1)
    count, size = 3000, 7
    least = random.uniform(0.01, 0.5, count)
    if spoilt is not None:
        least[5] = spoilt  # which is not among the sampled blocks
    # A matrix with a unit diagonal and ρ elsewhere has the least eigenvalue 1 − ρ.
    stack = (1 - least)[:, None, None] * np.ones((size, size))
    stack[:, range(size), range(size)] = 1
    units = 2.0 ** random.integers(-40, 40, (count, size))
    stack *= units[:, :, None] * units[:, None, :]
    margins = verification._definiteness(stack, np.zeros((count, size)))
    sound = np.arange(count) != 5
    assert (margins[sound] < least[sound]).all()
    assert margins[sound].min() > 0.998 * least[sound].min()
    assert (margins[5] > 0) == (spoilt is None)
    assert (verification._definiteness(stack, 0.6 * units**2) < 0).all()


def test_compiled_gains_are_those_of_numpy(compile_all):
    random = np.random.default_rng(2)
    signs = np.array([-1.0] * 5 + [1.0] * 3)
    mixing = np.eye(8) + 0.25 * random.normal(size=(200, 8, 8))
    mixing[:, 5:, :2] = 0  # so that the form is negative in what is not measured
    form = mixing.transpose(0, 2, 1) @ (signs[:, None] * mixing)
    [plain] = gains.solve_gains([form], [2], [3])
    compile_all()
    [compiled] = gains.solve_gains([form], [2], [3])
    np.testing.assert_allclose(compiled, plain, rtol=1e-6, atol=1e-9)
    closed = np.concatenate([np.tile(np.eye(5), (200, 1, 1)), np.zeros((200, 3, 5))], 1)
    closed[:, 5:, 2:] = compiled
    assert np.linalg.eigvalsh(closed.transpose(0, 2, 1) @ form @ closed).max() < 0


@pytest.mark.parametrize("design", [cd.h2syn, cd.hinfsyn])
@pytest.mark.parametrize("options", [{}, {"loop_free": True}, {"structure": "decentralized"}])
def test_both_checks_give_one_verdict(design, options, compile_all):
    net = cd.models.cycle(10)
    plain = design(net, **options)
    compile_all()
    K = design(net, **options)
    assert K.gamma == pytest.approx(plain.gamma, rel=1e-6)
    assert K.certificate.margin == pytest.approx(plain.certificate.margin, rel=0.01)
    closed = net.lft(plain)
    assert plain.certificate.verify(closed)
    plain.certificate.storage[7] *= 1e-3
    assert not plain.certificate.verify(closed)
