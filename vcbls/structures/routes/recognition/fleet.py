"""Expressions that depend on a customer's vehicle, as tables over the routes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vcbls.graph.graph import Ints
from vcbls.model.model import Var
from vcbls.structures.reading.forms import Opaque
from vcbls.structures.reading.lanes import Lanes
from vcbls.structures.routes.problem import Bools, Label
from vcbls.structures.routes.recognition.survey import Survey


@dataclass
class Share:
    """A term of a sum, as a function of one node's vehicle and perhaps of its arc."""

    node: int
    anchor: Var | None
    values: Ints  # [routes, 1 or size]


class Fleet:
    def __init__(self, survey: Survey) -> None:
        self.survey, self.problem = survey, survey.problem
        labels = self.problem.labels
        distinct = [label for label in labels if len(set(label.values)) == self.problem.routes]
        self.vehicle = distinct[0] if distinct else None
        self.nodes: dict[Var, tuple[Label, list[int]]] = {}
        for label in labels:
            for node, var in enumerate(label.variables):
                if var is not None:
                    self.nodes.setdefault(var, (label, []))[1].append(node)
        self._lanes: dict[tuple[Var | None, Var | None], Lanes] = {}

    def share(self, var: Var) -> Share | None:
        """The variable's values, if only one node's label and arc decide them."""
        survey = self.survey
        support = survey.support(var) or frozenset()
        labelled = next((x for x in support if x in self.nodes), None)
        anchor = next((x for x in support if x in survey.anchors), None)
        if not support or support != {labelled, anchor} - {None}:
            return None
        node = survey.node_of(anchor) if anchor else self.nodes[labelled][1][0]  # type: ignore[index]
        if labelled and node not in self.nodes[labelled][1]:
            return None
        if (labelled, anchor) not in self._lanes:
            values = {labelled: self.nodes[labelled][0].values[:, None]} if labelled else {}
            lanes = survey.suppose(anchor, values) if anchor else survey.reader.suppose(values)
            self._lanes[labelled, anchor] = lanes
        try:
            number = self._lanes[labelled, anchor].number(var)
        except Opaque:
            return None
        shape = (self.problem.routes, survey.size if anchor else 1)
        if labelled and node < self.problem.customers and self.problem.optional[node]:
            idle = {labelled: self.nodes[labelled][0].idle[node]}
            lanes = survey.suppose(anchor, idle) if anchor else survey.reader.suppose(idle)
            if np.broadcast_to(lanes.number(var), survey.size)[self.problem.site[node]]:
                return None  # it counts even when the customer is skipped
        return Share(node, anchor, np.broadcast_to(number, shape))

    def able(self, node: int) -> Bools:
        """[routes] those that the node may lie on."""
        problem = self.problem
        if node < problem.customers:
            return problem.serves[node]  # type: ignore[no-any-return]
        return np.arange(problem.routes) == (node - problem.customers) % problem.routes

    def add_steps(self, step: Ints, share: Share, values: Ints) -> None:
        if share.anchor is not None:
            self.survey.add_arcs(step, share.anchor, values)
        elif share.node < self.problem.ends.start:
            step[share.node] += values[0] * (np.arange(len(step)) != share.node)
        else:
            step[:, share.node] += values[0]

    def route_of(self, shares: list[Share]) -> int | None:
        """The one route outside which every term is constant."""
        possible = np.ones(self.problem.routes, bool)
        for share in shares:
            able = np.flatnonzero(self.able(share.node))
            rows = share.values[able]
            varies = (rows != rows[:, :1]).any(1)
            usual = np.median(rows[~varies, 0]) if (~varies).any() else 0
            odd = able[varies | (rows[:, 0] != usual)]
            if len(able) == 2 and not varies.any():
                possible &= self.able(share.node) | (len(odd) == 0)
            elif len(odd):
                possible &= (np.arange(len(possible)) == odd[0]) & (len(odd) == 1)
        return int(possible.argmax()) if possible.any() else None
