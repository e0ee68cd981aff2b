"""An array that says which decision has each value, however the two are tied together."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

from vcbls.model.model import Constraint, Model, Var
from vcbls.model.terms import is_binary
from vcbls.structures.tables import limits
from vcbls.structures.tables.choices import clique_of


class Inverse(NamedTuple):
    """`x = value` exactly if `mirror[value] = tags[x]`."""

    tags: dict[Var, int]
    mirror: dict[int, Var]
    absorbed: list[Constraint]

    def turned(self) -> Inverse:
        tags = {x: value for value, x in self.mirror.items()}
        return Inverse(tags, {tag: x for x, tag in self.tags.items()}, self.absorbed)


def inverse_of(model: Model) -> Inverse | None:
    found = _stated(model) or _by_elements(model) or _by_tests(model)
    if found is None or not limits.FEWEST <= len(found.tags) == len(found.mirror):
        return None
    sides = set(found.tags), set(found.mirror.values())
    if len(sides[0] | sides[1]) < 2 * len(found.tags) or len(set(found.tags.values())) < len(
        found.tags
    ):
        return None
    turned = found.turned()
    for c in model.constraints:
        if (clique := clique_of(c)) and any(side.issuperset(clique) for side in sides):
            found.absorbed.append(c)
        elif c.name == "array_var_int_element" and c.args[0] in turned.tags:
            entries = {k: x for k, x in enumerate(c.args[1], 1) if isinstance(x, Var)}
            if entries == turned.mirror and c.args[2] == turned.tags[c.args[0]]:
                found.absorbed.append(c)
    return found


def _stated(model: Model) -> Inverse | None:
    for c in model.constraints:
        if c.name == "vcbls_inverse" and len(c.args[0]) >= limits.FEWEST:
            tags = {x: k for k, x in enumerate(c.args[0], c.args[2]) if isinstance(x, Var)}
            mirror = {k: x for k, x in enumerate(c.args[1], c.args[3]) if isinstance(x, Var)}
            return Inverse(tags, mirror, [c])
    return None


def _by_elements(model: Model) -> Inverse | None:
    """`mirror[x] = tag`"""
    readers: dict[object, list[Constraint]] = defaultdict(list)
    for c in model.constraints:
        if (
            c.name == "array_var_int_element"
            and type(c.args[2]) is int
            and len(c.args[1]) >= limits.FEWEST
        ):
            readers[c.args[1][0], c.args[1][-1]].append(c)
    for found in readers.values():
        entries = found[0].args[1]
        if len({c.args[2] for c in found}) >= limits.FEWEST and all(
            c.args[1] == entries for c in found
        ):
            mirror = {k: x for k, x in enumerate(entries, 1) if isinstance(x, Var)}
            tags = {c.args[0]: c.args[2] for c in found}
            return Inverse(tags, mirror, found) if len(tags) == len(found) else None
    return None


def _by_tests(model: Model) -> Inverse | None:
    """`x = value <-> y = tag`"""
    tests: dict[object, list[Constraint]] = defaultdict(list)
    for c in model.constraints:
        if c.name == "int_lin_eq_reif" and c.args[0] == (1,) and not is_binary(c.args[1][0]):
            tests[c.args[3]].append(c)
    links: dict[Var, dict[int, tuple[Var, Constraint]]] = defaultdict(dict)
    for both in tests.values():
        if len(both) == 2:
            for one, other in (both, both[::-1]):
                links[one.args[1][0]][one.args[2]] = other.args[1][0], other
    if not links:
        return None
    # The two sides of the variable with the most links.
    widest = max(links, key=lambda x: len(links[x]))
    found, side = Inverse({}, {}, []), {y for y, _ in links[widest].values()}
    for x in (
        x for x in links if x not in side and not side.isdisjoint(y for y, _ in links[x].values())
    ):
        if len(links[x]) < x.domain.size:
            return None
        for value, (y, test) in links[x].items():
            if (
                found.mirror.setdefault(value, y) is not y
                or found.tags.setdefault(x, test.args[2]) != test.args[2]
            ):
                return None
            found.absorbed.append(test)
    return found
