"""The default search."""

from __future__ import annotations

import numpy as np

from vcbls.classify import Policy, classify
from vcbls.engine.layout import Register
from vcbls.presolve import Simplified
from vcbls.search.formulation import Formulation
from vcbls.search.incumbent import Incumbent
from vcbls.search.members import Member
from vcbls.search.run import timed
from vcbls.search.walk import Walk
from vcbls.search.walker import Walker


def search(simplified: Simplified, policy: Policy, incumbent: Incumbent) -> None:
    options, progress = incumbent.options, incumbent.progress
    rng = np.random.default_rng(options.seed)
    with timed(progress, "building", "init_time"):
        form = Formulation(incumbent.model, simplified, classify(simplified.model, policy))
        incumbent.prove(form.proved_bound)
        inputs = form.start(rng, options.start or incumbent.model.warm_start)
        walker = Walker(form.graph, inputs, options.plan == "dense")
    with timed(progress, "compiling", "jit_time"):
        walker.compile()
    while not incumbent.over():
        walker.restart(Member(chain=0.2), inputs, incumbent.target, int(rng.integers(1 << 31)))
        for _ in range(50):
            with timed(progress, "searching", "solve_time"):
                saved = walker.run(1_000_000, incumbent.steps_left())
                incumbent.count(walker[Walk.STEPS], walker[Walk.MOVES])
                if saved and walker[Walk.FEWEST] == 0:
                    incumbent.offer(form, walker.saved, walker[Walk.BOUND] + 1)
                elif walker[Register.VIOLATED]:
                    incumbent.note_violation(form, walker.violations())
            if incumbent.over() or walker[Walk.DONE]:
                break
        inputs = form.start(rng)
