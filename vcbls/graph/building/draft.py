"""The live nodes of a graph that is being rewritten."""

from __future__ import annotations

from vcbls.graph.building.nodes import INPUT, Expr, Node, Nodes, bounds


class Draft:
    """The nodes that some pinned ones depend on, as a copy that may be rewritten."""

    def __init__(self, source: Nodes, pinned: set[int], objective: int = -1) -> None:
        self.objective = objective  # stays LINEAR
        self.source = source
        self.nodes = list(source.nodes)
        self.pinned = pinned
        self.order = list(range(len(self.nodes)))  # the live nodes; each after those that it reads
        self.uses: list[int] = []  # [nodes] readers, plus two if it is pinned
        self._before: dict[int, list[int]] = {}
        self.sweep()

    def sweep(self) -> None:
        """Drops the nodes that nothing reads, apart from inputs, and counts readers."""
        nodes = self.nodes
        if self._before:
            self.order = [k for old in self.order for k in (*self._before.get(old, ()), old)]
            self._before = {}
        uses = self.uses = [0] * len(nodes)
        for number in self.pinned:
            uses[number] = 2
        live = []
        for number in reversed(self.order):
            node = nodes[number]
            if uses[number] or node.op == INPUT:
                live.append(number)
                for term, _ in node.terms:
                    uses[term] += 1
                for arg in node.args:
                    uses[arg] += 1
        self.order = live[::-1]

    def bounds(self, expr: Expr) -> tuple[int, int]:
        return bounds(self.nodes, expr)

    def append(self, node: Node) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1

    def insert(self, node: Node, reader: int) -> int:
        """Adds a node that comes just before `reader` in the order, from the next sweep on."""
        number = self.append(node)
        self._before.setdefault(reader, []).append(number)
        return number
