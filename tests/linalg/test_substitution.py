"""A sparse map with a solve inside, against dense algebra."""

import numpy as np
import pytest
import scipy.sparse as sp

from control_dist.linalg import substitution


@pytest.mark.parametrize("many", [0, np.inf], ids=["in lanes", "by rows"])
@pytest.mark.parametrize("columns", [(), (3,), (8,), (21,)])
def test_the_map_is_that_of_its_matrices(monkeypatch, many, columns):
    monkeypatch.setattr(substitution, "_MANY_ENTRIES", many)
    monkeypatch.setattr(substitution, "_THREADED_ENTRIES", many)
    random = np.random.default_rng(0)
    direct, absorb, loop, emit = (
        random.normal(size=shape) * (random.random(shape) < 0.4)
        for shape in [(5, 7), (5, 9), (9, 9), (9, 7)]
    )
    inner, v = 3 * np.eye(9) + loop, random.normal(size=(7, *columns))
    apply = substitution.Substitution(*map(sp.csr_array, (direct, absorb, inner, emit)))
    expected = direct @ v + absorb @ np.linalg.solve(inner, emit @ v)
    np.testing.assert_allclose(apply(v[:2], v[2:]), expected, atol=1e-10)
