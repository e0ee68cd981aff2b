"""Rewrites that replace many tests `x = c` by histograms.

Such a test is a *tent*: a node that is -1 where its sum is -1, and 0 elsewhere. When x changes,
every tent on it is evaluated, but only two bins of a histogram are.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from math import gcd

from vcbls.graph.building.draft import Draft
from vcbls.graph.building.nodes import BIN, HUB, INPUT, LINEAR, Expr, Node, Terms
from vcbls.graph.graph import Op

MANY_TESTS = 8  # so many tents on one form become the bins of one item
_COUNTED = 3  # the least number of values, and of tents in a sum, that make a histogram of counts
_LONGEST_FORM = 8  # forms are hashed again and again, which for long sums takes minutes
_SPARSITY = 8  # the most bins for each one that is read


def _tents(draft: Draft) -> dict[int, tuple[Terms, int]]:
    """The form and the value that each tests."""
    nodes = draft.nodes
    return {
        number: (node.terms, -1 - node.bias)
        for number in draft.order
        if (node := nodes[number]).fold == -2
        and len(node.terms) <= _LONGEST_FORM
        and number not in draft.pinned
        and (node.op, node.floor, node.ceiling) == (LINEAR, -1, 0)
    }


def _histogram(
    draft: Draft, weights: dict[Terms, int], values: set[int], reader: int
) -> dict[int, int]:
    """The bin of each value, made before `reader`; none if the values lie too far apart."""
    first = min(values)
    if max(values) - first >= _SPARSITY * len(values):
        return {}
    constants = {w: draft.insert(Node(LINEAR, (), w, w, w), reader) for w in set(weights.values())}
    items = []
    for form, weight in weights.items():
        lo, hi = draft.bounds(Expr(form, -first))
        items.append(
            draft.insert(Node(Op.ITEM, form, -first, lo, hi, args=(constants[weight],)), reader)
        )
    hub = draft.insert(Node(HUB, (), 0, 0, 0, args=tuple(items)), reader)
    lo, hi = (sum(pick(weight, 0) for weight in weights.values()) for pick in (min, max))
    return {
        value: draft.insert(Node(BIN, (), 0, lo, hi, args=(hub,), detail=value - first), reader)
        for value in sorted(values)
    }


def merge_tests(draft: Draft) -> None:
    by_form: dict[Terms, dict[int, int]] = defaultdict(dict)
    for number, (form, value) in _tents(draft).items():
        by_form[form][number] = value
    many = {form: tests for form, tests in by_form.items() if len(tests) >= MANY_TESTS}
    for form, tests in many.items():
        if form:
            bins = _histogram(draft, {form: 1}, set(tests.values()), next(iter(tests)))
            for number, value in tests.items() if bins else ():
                draft.nodes[number] = Node(LINEAR, ((bins[value], -1),), 0, -1, 0)
    if many:
        draft.sweep()


@dataclass(slots=True)
class _Count:
    """The tents of one value among the terms of a node."""

    reader: int
    value: int
    coefs: dict[Terms, int] = field(default_factory=dict)
    tents: list[int] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class _Family:
    """Counts that are each a multiple of one bin of the same histogram."""

    weights: dict[Terms, int]
    members: list[tuple[_Count, int]]  # each with its multiple


def _can_take(draft: Draft, form: Terms, value: int) -> bool:
    node = draft.nodes[form[0][0]]
    if node.op == INPUT and len(form) == 1 and form[0][1] == 1:
        return value in draft.source.domains[node.detail]
    lo, hi = draft.bounds(Expr(form))
    return lo <= value <= hi


def _join(draft: Draft, family: _Family, count: _Count, common: Terms) -> bool:
    """A form may be missing from a count only if it never has that count's value."""
    weights, coefs = family.weights, count.coefs
    scale, remainder = divmod(coefs[common], weights[common])
    if remainder or any(
        coefs[form] != scale * weight if form in coefs else _can_take(draft, form, count.value)
        for form, weight in weights.items()
    ):
        return False
    fresh = [form for form in coefs if form not in weights]
    if any(
        coefs[form] % scale or any(_can_take(draft, form, old.value) for old, _ in family.members)
        for form in fresh
    ):
        return False
    weights.update((form, coefs[form] // scale) for form in fresh)
    family.members.append((count, scale))
    return True


def _families(draft: Draft, counts: list[_Count]) -> list[_Family]:
    families = []
    holding: dict[Terms, list[_Family]] = defaultdict(list)
    for count in sorted(counts, key=lambda count: -len(count.coefs)):
        common = next((form for form in count.coefs if form in holding), ())
        family = next(
            (f for f in holding.get(common, ())[-8:] if _join(draft, f, count, common)), None
        )
        if family is None:
            scale = gcd(*count.coefs.values()) * (1 if sum(count.coefs.values()) > 0 else -1)
            family = _Family(
                {form: c // scale for form, c in count.coefs.items()}, [(count, scale)]
            )
            families.append(family)
        for form in count.coefs:
            if family not in holding[form][-8:]:
                holding[form].append(family)
    return [f for f in families if len({count.value for count, _ in f.members}) >= _COUNTED]


def merge_counts(draft: Draft) -> None:
    """Finds sums that count different values among the same forms."""
    nodes, tents = draft.nodes, _tents(draft)
    counts: list[_Count] = []
    for number in draft.order if tents else ():
        if len(nodes[number].terms) >= _COUNTED:
            by_value: dict[int, _Count] = {}
            for term, coef in nodes[number].terms:
                if term in tents:
                    form, value = tents[term]
                    count = by_value.get(value) or by_value.setdefault(value, _Count(number, value))
                    if form and form not in count.coefs:
                        count.coefs[form] = coef
                        count.tents.append(term)
            counts += [count for count in by_value.values() if len(count.tents) >= _COUNTED]
    families = _families(draft, counts)
    replaced = Counter(tent for f in families for count, _ in f.members for tent in count.tents)
    for family in families:
        own = {tent for count, _ in family.members for tent in count.tents}
        freed = sum(replaced[tent] == draft.uses[tent] for tent in own)
        reader = min(count.reader for count, _ in family.members)
        # Each item must replace a few tents, and no form may depend on one of the counts.
        if (
            freed < _COUNTED * len(family.weights)
            or max(form[-1][0] for form in family.weights) >= reader
        ):
            continue
        bins = _histogram(
            draft, family.weights, {count.value for count, _ in family.members}, reader
        )
        for count, scale in family.members if bins else ():
            gone = set(count.tents)
            kept = [pair for pair in nodes[count.reader].terms if pair[0] not in gone]
            nodes[count.reader] = nodes[count.reader]._replace(
                terms=(*kept, (bins[count.value], -scale))
            )
    if families:
        draft.sweep()
