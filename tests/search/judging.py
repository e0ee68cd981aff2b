"""Runs the whole solver on a small model, and judges its answers by brute force."""

import random
from functools import partial

from tests.random_models import random_model, solutions
from vcbls.model.model import Var
from vcbls.search.protocol import Options, Progress
from vcbls.search.run import run


def solve(model, until=lambda found, log: False, **options):
    """The solutions with their objectives, the progress and the log. It stops at `until`."""
    found, log = [], []

    def note(notes, entry):
        notes.append(entry)
        if until(found, log):
            progress.stop.set()

    progress = Progress(lambda *solution: note(found, solution), partial(note, log))
    run(model, Options(**options), progress)
    return found, progress, log


def reaching(objective):
    return lambda found, _: found and found[-1][1] == objective


def cost(model, values):
    value = values[model.objective.index] if isinstance(model.objective, Var) else model.objective
    return {"satisfy": 0, "minimize": value, "maximize": -value}[model.sense]


def judge(seed, iterations=300):
    """Asserts that nothing false is said of a random model. Returns whether the best was found."""
    rng = random.Random(seed)
    model = random_model(rng, sets=rng.random() < 0.2)
    every = [list(values) for values in solutions(model)]
    switches = {name: rng.random() < 0.85 for name in ("one_way", "implicit")}
    found, progress, log = solve(
        model, seed=seed, iterations=iterations, solutions=rng.choice((1, 3)), **switches
    )
    assert not [line for line in log if "rejected" in line]
    assert all(values in every for values, _ in found)
    costs = [cost(model, values) for values, _ in found]
    best = min((cost(model, values) for values in every), default=None)
    if model.sense != "satisfy":
        sign = 1 if model.sense == "minimize" else -1
        assert costs == sorted(set(costs), reverse=True)
        assert [sign * objective for _, objective in found] == costs
        if every and progress.objective_bound is not None:
            assert sign * progress.objective_bound <= best
    assert progress.status != "unsatisfiable" or not every
    assert progress.status != "optimal" or costs[-1] == best
    assert progress.status != "all" or len(found) == len(every)
    return min(costs, default=None) == best
