"""All solutions of a few variables of a flattened model, judged by the checker alone."""

from vcbls.check import Checker
from vcbls.model.domain import Domain
from vcbls.model.model import Constraint, Model, Var

_STAND_IN_FOR_UNBOUNDED = Domain.range(-100, 100)


def variables_of(constraint):
    terms = (t for arg in constraint.args for t in (arg if isinstance(arg, tuple) else (arg,)))
    return list(dict.fromkeys(t for t in terms if isinstance(t, Var)))


class Enumerator:
    def __init__(self, model):
        self.constraints = {var: [] for var in model.variables}
        for constraint in model.constraints:
            for var in variables_of(constraint):
                self.constraints[var].append(constraint)
        ground = [c for c in model.constraints if not variables_of(c)]
        self.consistent = Checker(Model([], ground)).accepts([])

    def solutions(self, terms):
        """The values of `terms` that extend to all the variables connected to them."""
        if not self.consistent:
            return set()
        order = self._order([t for t in terms if isinstance(t, Var)])
        steps = [self._step(var, order[: depth + 1]) for depth, var in enumerate(order)]
        found, values = set(), {}

        def extend(depth):
            if depth == len(order):
                found.add(tuple(values.get(t, t) for t in terms))
                return
            var, (scope, checker) = order[depth], steps[depth]
            for value in self._candidates(var, values, terms):
                values[var] = value
                if checker.accepts([values[v] for v in scope]):
                    extend(depth + 1)
            values.pop(var, None)

        extend(0)
        return found

    def _order(self, first):
        """Each next variable comes from the constraint that is nearest to being complete."""
        order = list(dict.fromkeys(first))
        while True:
            touched = dict.fromkeys(c for var in order for c in self.constraints[var])
            missing = [[v for v in variables_of(c) if v not in order] for c in touched]
            if not any(missing):
                return order
            order.append(min(filter(None, missing), key=len)[0])

    def _step(self, var, assigned):
        """A checker for `var` and the constraints that it completes, and the variables it reads."""
        done = [c for c in self.constraints[var] if set(variables_of(c)) <= set(assigned)]
        scope = list(dict.fromkeys([var, *(v for c in done for v in variables_of(c))]))
        copies = {v: Var(i, v.name, v.kind, v.domain) for i, v in enumerate(scope)}

        def copy(arg):
            return tuple(map(copy, arg)) if isinstance(arg, tuple) else copies.get(arg, arg)

        constraints = [Constraint(c.name, copy(c.args)) for c in done]
        return scope, Checker(Model(list(copies.values()), constraints))

    def _candidates(self, var, values, terms):
        """Introduced counts and loads are computed: trying all their combinations is too slow."""
        for constraint in self.constraints[var] if var not in terms else ():
            if constraint.name == "vcbls_global_cardinality":
                xs, keys, totals = constraint.args
                weights = [1] * len(xs)
            elif constraint.name == "vcbls_bin_packing_load":
                totals, xs, weights, first = constraint.args
                keys = range(first, first + len(totals))
            else:
                continue
            xs = [values.get(x, x) for x in xs]
            if var in totals and not any(isinstance(x, Var) for x in xs):
                key = keys[totals.index(var)]
                return [sum(w for x, w in zip(xs, weights, strict=True) if x == key)]
        domain = var.domain if var.domain.bounded else var.domain & _STAND_IN_FOR_UNBOUNDED
        assert domain.size < 1000, f"{var} is too wide to enumerate"
        return domain
