"""What must hold for any plant. Set HYPOTHESIS_PROFILE=long for a long run on fresh seeds."""

import numpy as np
import pytest
from certified import certified
from hypothesis import assume, example, given
from hypothesis import strategies as st
from random_plants import (
    certified_spec,
    in_other_units,
    random_spec,
    regular,
    renumbered,
    true_norm,
)
from strategies import decades, seeds, timebases

import control_dist as cd

OPTIONS = {
    "distributed": {},
    "loop-free": {"loop_free": True},
    "decentralized": {"structure": "decentralized"},
    "centralized": {"structure": "centralized"},
}


def plant_for(structure, seed, dt):
    if structure == "loop-free":
        return random_spec(seed, dt=0.1, plain_links=True)
    return random_spec(seed, dt=dt)


def bound(spec, **options):
    try:
        return certified(cd.h2syn, spec.network(), **options).gamma
    except cd.InfeasibleError:
        return np.inf


@pytest.mark.filterwarnings("ignore:the plant is singular")
@pytest.mark.parametrize("structure", OPTIONS)
@given(seeds, timebases)
@example(11, 0)
def test_whatever_is_returned_is_stable_and_below_its_bound(structure, seed, dt):
    spec = plant_for(structure, seed, dt)
    try:
        K = cd.h2syn(spec.network(), **OPTIONS[structure])
    except cd.SynthesisError:
        return
    assert true_norm(spec, K) <= K.gamma * (1 + 1e-7) + 1e-9
    assert K.dt == spec.dt


@given(seeds, timebases)
def test_the_closed_loop_has_the_norm_that_the_judge_finds(seed, dt):
    spec = regular(random_spec(seed, dt=dt))
    net = spec.network()
    try:
        K = cd.h2syn(net)
    except cd.SynthesisError:
        return
    assert cd.h2norm(net.lft(K)) == pytest.approx(true_norm(spec, K), rel=1e-5, abs=1e-7)


@pytest.mark.filterwarnings("ignore:the closed loop is unstable.* links down")
@given(seeds, timebases, st.booleans())
def test_whatever_is_refined_is_stable_and_below_its_bound(seed, dt, loop_free):
    spec, loop_free = random_spec(seed, dt=dt), loop_free and dt > 0
    net = spec.network()
    try:
        K = cd.h2syn(net)
        better = cd.refine(net, K, loop_free=loop_free, maxiter=20)
    except cd.SynthesisError:
        return
    norm = true_norm(spec, better)
    assert norm <= better.gamma * (1 + 1e-7) + 1e-9
    assert loop_free or norm <= true_norm(spec, K) * (1 + 1e-5) + 1e-9


@pytest.mark.parametrize("structure", ["distributed", "loop-free"])
@given(seeds, timebases)
def test_no_bound_is_below_the_centralized_optimum(structure, seed, dt):
    spec = regular(plant_for(structure, seed, dt))
    assert bound(spec, **OPTIONS[structure]) >= 0.9999 * bound(spec, structure="centralized")


@pytest.mark.parametrize("structure", ["distributed", "loop-free", "centralized"])
@given(seeds, timebases, decades, decades)
def test_units_and_numbering_do_not_matter(structure, seed, dt, d, z):
    spec, options = regular(plant_for(structure, seed, dt)), OPTIONS[structure]
    # A bound near an infimum of zero has no relative accuracy.
    assume(bound(spec, structure="centralized") > 1e-2)
    gamma, d, z = bound(spec, **options), 10**d, 10**z
    order = np.random.default_rng(seed).permutation(len(spec.blocks))
    rescaled = bound(in_other_units(spec, seed, d=d, z=z), **options)
    assert rescaled == pytest.approx(d * z * gamma, rel=0.02)
    assert bound(renumbered(spec, order), **options) == pytest.approx(gamma, rel=0.02)


@given(seeds, timebases, st.sampled_from([0, 4]))
def test_a_plant_with_a_known_certificate_is_solved(seed, dt, spread):
    assert bound(in_other_units(certified_spec(seed, dt), seed, spread)) < np.inf


@pytest.mark.parametrize("seed", [3, 11])
def test_conditions_that_fail_only_in_the_limit_are_called_infeasible(seed):
    assert bound(random_spec(seed)) == np.inf
