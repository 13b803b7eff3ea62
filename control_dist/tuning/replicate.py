"""Copying the controllers of groups to another network."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import SynthesisError
from .._progress import progress_bar
from ..controllers.controller import (
    Controller,
    Guarantee,
    TuningRecord,
    controller_from,
    make_controller,
    tuning_record,
)
from ..controllers.fixed import with_delay
from ..controllers.groups import leaders
from ..controllers.integrators import with_named_integrators
from ..controllers.laws import Laws
from ..controllers.running import Running
from ..linalg.ragged import Bools, Floats, Ints, tally
from ..network.network import Network, parts_of
from ..network.nodes import Links
from ..network.parts import Parts
from ..network.reading.arguments import read_pairs
from ..network.reading.labelled import listed
from ..network.reading.systems import shared_timebase
from ..norms.check import worst_pole
from ..norms.drift import spell_pole
from ..norms.frequency.peak import peak_fits
from .arguments import plant_graph, read_groups
from .goals.gain import Gain
from .goals.goal import Bench
from .goals.h2 import H2
from .judging import trend_without_links, warn_if_links_are_vital
from .parametrisations.placing import require_connected
from .plants.inspection import report_of
from .plants.plant import Inspection, bench_of
from .plants.reading import read_plants


def replicate(K: Controller, net: Network, *, groups: Any = "all", links: Any = None) -> Controller:
    """Put the controllers of a design with `groups` on another network, and check the new loop.

    Nothing is tuned. A goal that held on a small network may fail on a large one, so judge the
    copy with `assess`. Nodes that hear differences go on doing so. If the shares of `Consensus`
    differ within a group, other nodes get their mean.

    Parameters
    ----------
    K : Controller
        From `tune` or `h2tune` with `groups`, or any controller whose nodes are all the same.
    net : Network
        The new plant, in the same timebase.
    groups : 'all' or list, optional
        For each node of `net`, the label of the group of `K` whose controller it gets.
    links : array_like, sparse matrix, DataFrame or networkx graph, optional
        ``links[i][j]`` is 1 where node ``i`` receives from node ``j``. The default is the plant's
        graph, both ways. If the links of `K` all lead to higher numbers, or all to lower ones, so
        do these, and if `K` has none, there are none.

    Returns
    -------
    Controller
        The copy, with its `parameters`. If `K` has a `gamma`, it has the same norm of its own loop.

    Raises
    ------
    TypeError, ValueError
        If `K` has no such group, or a node has other numbers of signals than its group.
    SynthesisError
        If the new loop is not stable.

    Warns
    -----
    UserWarning
        If the loop is unstable with all the controller's links down.

    See Also
    --------
    tune : Design one controller for each group.

    Examples
    --------
    >>> K = cd.h2tune(cd.models.cycle(6), groups="all", order=1, structure="decentralized")
    >>> copy = cd.replicate(K, cd.models.cycle(40))
    >>> copy.nnodes, copy.evidence
    (40, 'computed')
    """
    if not isinstance(K, Controller):
        raise TypeError(
            f"K must be a Controller that was tuned with groups, not {type(K).__name__}"
        )
    if not isinstance(net, Network):
        raise TypeError(
            f"net must be one Network, not {type(net).__name__}; partition(P, nmeas, ncon) makes "
            "one of a plant, and assess judges the copy on other models"
        )
    shared_timebase(net.dt, K.dt, "the plant", "K")
    plant, record = parts_of(net), tuning_record(K)
    running = Running.of(K)
    known, group = np.array(running.groups[0]), running.groups[1]
    laws = running.laws
    if laws is None:
        raise ValueError(
            "the nodes of K do not share a controller; tune it with groups='all', and give a "
            "Consensus in a product or a sum one share for all"
        )
    if np.ndim(running.fixed.delay):
        raise ValueError(
            "the links of K differ in their delays, so a copy has none; tune with one delay"
        )
    labels = read_groups(plant, groups)
    labels = (str(known[0]),) * net.nnodes if len(known) == 1 and set(labels) == {"all"} else labels
    wanted = _groups_of(plant, labels, known, laws.nodes.own["d"], laws.nodes.own["z"])

    old = running.nodes.links
    talking = tally(group, len(known), old.received + old.sent) > 0
    new = _links(plant, net, old, links, talking[wanted])
    share = _shares(laws, parts_of(K), plant, wanted)
    parameters = record.parameters and record.parameters._copied(
        leaders(group)[wanted], plant.names
    )
    if parameters:
        require_connected(plant, new, parameters._consensus_shares() > 0)
        parameters = parameters._with_shares(np.where(laws.has_share[wanted], share, np.nan))
    shape = replace(laws.nodes, discrete=plant.nodes.discrete)
    nodes, fixed = replace(laws, nodes=shape, group=wanted, share=share).on(new)
    nodes, fixed, *_ = with_delay(nodes, fixed)
    parts = with_named_integrators(
        parts_of(make_controller(net, nodes, Guarantee())), fixed.integrators
    )
    copy = controller_from(parts, Guarantee(), fixed)

    goals = [H2() if K.objective == "h2" else Gain()] if K.evidence else []
    if K.objective != "h2" and not peak_fits(net.nstates + copy.nstates, net.ninputs, net.noutputs):
        goals = []
    with progress_bar("Checking", None) as bar:
        random = np.random.default_rng(0)
        inspection = Inspection(copy, goals, bar=bar)
        findings = read_plants(net)[0].check(inspection, random)
        bench = bench_of(findings.model, inspection, random)
        if not findings.stable:
            raise SynthesisError(
                f"the copy is unstable on this network{_mode(bench)}; tune on a network that is "
                "more like it, or on a list of models, or ask for margins with a hard goal"
            )
        warn_if_links_are_vital(trend_without_links([bench]), 2)
    finite = [each for each in findings.judgements if each and np.isfinite(each.value)]
    guarantee = Guarantee()
    if finite:
        guarantee = Guarantee(finite[0].bound, finite[0].evidence, K.objective)
    report = report_of(goals, [0], [findings], 1) if finite else None
    diffusive = tuple(np.flatnonzero(laws.diffusive[wanted]).tolist())
    record = TuningRecord(report, parameters or None, labels, diffusive)
    return controller_from(parts, guarantee, fixed, record=record)


def _shares(laws: Laws, old: Parts, plant: Parts, wanted: Ints) -> Floats:
    """The nodes' own where the plant has the same nodes, and otherwise their groups' means."""
    if np.array_equal(laws.group, wanted) and old.names == plant.names:
        return laws.share
    return (np.bincount(laws.group, laws.share) / np.bincount(laws.group))[wanted]


def _mode(bench: Bench) -> str:
    try:
        pole = worst_pole(bench.loop(), bench.random)
    except (ValueError, np.linalg.LinAlgError):
        pole = None
    return "" if pole is None else f", in the mode at {spell_pole(pole)}"


def _groups_of(plant: Parts, labels: tuple[str, ...], known: Any, nmeas: Ints, ncon: Ints) -> Ints:
    """The number of each node's group among those that are `known`, which must fit it."""
    wanted, own = np.searchsorted(known, labels) % len(known), plant.nodes.own
    if (unknown := known[wanted] != np.array(labels)).any():
        raise ValueError(
            f"groups has {labels[unknown.argmax()]!r} for {plant.describe(unknown.argmax())}, but "
            f"the groups of K are {listed(known.tolist())}; give one of those for each node"
        )
    if (odd := (own["y"] != nmeas[wanted]) | (own["u"] != ncon[wanted])).any():
        node = int(odd.argmax())
        raise ValueError(
            f"{plant.describe(node)} has {own['y'][node]} measurements and {own['u'][node]} "
            f"controls, but the group {labels[node]!r} has {nmeas[wanted[node]]} and "
            f"{ncon[wanted[node]]}; give it a group that fits"
        )
    return wanted


def _links(plant: Parts, net: Network, old: Links, links: Any, talking: Bools) -> Links:
    receiver, sender = plant_graph([net]) if links is None else read_pairs(plant, links, "links")
    if len(receiver) and links is not None and not len(old.width):
        raise ValueError("K sends no messages, so links cannot be given; tune it with links")
    kept = np.isin(receiver > sender, old.receiver > old.sender) | (links is not None)
    kept &= talking[receiver] & talking[sender]
    return Links(net.nnodes, receiver, sender, old.width.max(initial=0) * kept)
