"""A controller as its nodes run it: with the messages on the wire, and with its anti-windup."""

from dataclasses import dataclass
from functools import cached_property

import control as ct
import numpy as np

from ..linalg.ragged import Ints, inverse
from ..network.conversion import as_network
from ..network.network import Network, parts_of
from ..network.nodes import Nodes
from ..network.parts import Parts
from .actuators import Actuators
from .controller import fixed_states, tuning_record
from .fixed import FixedStates, with_delay, without_delay
from .groups import leaders
from .laws import Laws, laws_of
from .windup.agreement import agreed
from .windup.design import WindupDesign, design_anti_windup
from .windup.local import LocalControllers


@dataclass(frozen=True, eq=False)
class Running:
    """The `nodes` of `K` without their waiting messages."""

    K: Network
    nodes: Nodes
    fixed: FixedStates

    @classmethod
    def of(cls, K: ct.LTI) -> "Running":
        """Of any linear system. A plain one keeps its labels, even the default ones."""
        net = as_network(K)
        if net is not K:
            net.update_names(inputs=K.input_labels, outputs=K.output_labels)
        parts = parts_of(net)
        whole = parts.nodes.pooled()
        fixed = fixed_states(net)
        if not fixed.waiting(whole.links).any():
            return cls(net, whole, fixed)
        nodes, own = without_delay(whole, fixed)
        changed = (with_delay(nodes, own).nodes.matrix != whole.matrix).nonzero()[0]
        if len(changed):
            node = whole.axis("xoz").owner[changed].min()
            raise ValueError(
                f"the last states of {parts.describe(node)} are not just messages that wait for "
                "K.delay samples; use Controller(K.subsystems, K.adjacency, widths=K.widths), "
                "which keeps those states in the nodes"
            )
        return cls(net, nodes, own)

    @property
    def parts(self) -> Parts:
        return parts_of(self.K)

    @cached_property
    def controls(self) -> Ints:
        """The public place of each control of the nodes."""
        return inverse(self.parts.nodes.axis("zy").place[self.parts.positions("zy")])

    @cached_property
    def sensors(self) -> Ints:
        """The public place of each measurement of the nodes."""
        return inverse(self.parts.nodes.axis("du").place[self.parts.positions("du")])

    @cached_property
    def groups(self) -> tuple[list[str], Ints]:
        """The labels of the groups, and the number of each node's. Without groups there is one."""
        given = tuning_record(self.K).groups or len(self.nodes) * ("all",)
        labels, group = np.unique(given, return_inverse=True)
        return labels.tolist(), group

    @cached_property
    def laws(self) -> Laws | None:
        """The law of each group, or None if the nodes do not share one."""
        labels, group = self.groups
        record = tuning_record(self.K)
        share = np.ones(len(group))
        if record.parameters:
            given = record.parameters._consensus_shares()
            differs = np.bincount(group, given != given[leaders(group)][group]) > 0
            share = np.where(differs[group] & (given > 0), given, share)
        known = np.isin(np.arange(len(labels)), group[list(record.diffusive)])
        plain = laws_of(self.nodes, self.fixed, group, known, share)
        if record.groups or record.diffusive:
            return plain
        diffusive = laws_of(self.nodes, self.fixed, group, np.ones(len(labels), bool), share)
        if plain is None or diffusive is None:
            return plain or diffusive
        # Where all nodes have as many neighbours both fit, and only agreement tells them apart.
        echoes = agreed(self.nodes, LocalControllers.of(self.nodes))
        return diffusive if all(shares.all() for _, shares in echoes) else plain

    def anti_windup(self, actuators: Actuators) -> WindupDesign:
        """For these limits, which are in the public order."""
        limited = actuators.limited[self.controls]
        return design_anti_windup(self.parts, self.nodes, self.fixed, self.laws, limited)
