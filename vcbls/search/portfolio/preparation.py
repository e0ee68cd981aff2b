"""The host's work for the portfolio, formulations and dives, held to a share of the time."""

from __future__ import annotations

import random
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from vcbls.classify import Policy, classify
from vcbls.errors import VcblsError
from vcbls.model.model import Value, Var
from vcbls.presolve import Simplified, Unsatisfiable, simplify
from vcbls.presolve.dive import STRATEGIES, Diver, Strategy
from vcbls.search.formulation import Formulation, demanding
from vcbls.search.incumbent import Incumbent
from vcbls.search.portfolio.members import READINGS, Member

_BUILD_SHARE = 0.1
_DIVE_SHARE = 0.08
_DIVE_SECOND = 4_000_000  # a dive's units of work in a second
_BUILD_SECONDS = 5e-5  # for each constraint, where the clock may not be asked
_OPENING_DIVES = (STRATEGIES[0], STRATEGIES[6], STRATEGIES[4])
_LARGE = 30_000  # constraints: above this a dive takes longer than the search does to start


class Preparation:
    def __init__(self, simplified: Simplified, policy: Policy, incumbent: Incumbent) -> None:
        self.incumbent, self.policy = incumbent, policy
        self.searched = 0.0  # seconds, by the walkers' own measure of work
        self._plain = self._demanding = simplified
        self._demanded: int | None = None
        self._formulations: dict[tuple[str, bool], Formulation] = {}
        self._divers: dict[Simplified, Diver] = {}
        self._spent = {"build": 0.0, "dive": 0.0}
        self._build_time = 0.0  # of the last one
        self._lock = threading.Lock()

    def formulation(self, member: Member) -> tuple[Member, Formulation]:
        """What the member asks for or, if there is no time to build it, the nearest there is."""
        if not self._formulations:
            self._build("default", False)
        target = self.incumbent.target
        tight = member.demanding and target is not None
        with self._turn() as free:
            if free and tight and self._demanded != target and self._may_build():
                self._demand()
            tight = tight and self._demanded is not None
            known = self._formulations.get((member.reading, tight))
            outdated = known is None or (tight and known.simplified is not self._demanding)
            if free and outdated and self._may_build():
                try:
                    self._build(member.reading, tight)
                except VcblsError:  # too large or too wide, where the default reading was not
                    self._formulations[member.reading, tight] = self._formulations["default", False]
        keys = [(member.reading, tight), (member.reading, False), ("default", False)]
        reading, tight = next(key for key in keys if key in self._formulations)
        return replace(member, reading=reading, demanding=tight), self._formulations[reading, tight]

    def open(self, rng: random.Random) -> None:
        """A few short dives, which often give a solution before JAX has even been imported."""
        if len(self._plain.model.constraints) > _LARGE:
            return
        for strategy in _OPENING_DIVES:
            if self.incumbent.cost is None and not self.incumbent.over():
                self._dive(self._plain, rng, 0.12, None, strategy)

    def improve(self, rng: random.Random) -> None:
        """One dive for a solution that is better than the best known."""
        if len(self._plain.model.constraints) > _LARGE:
            return
        if self._demanded != self.incumbent.target:
            self._demand()
        if not self.incumbent.over():
            self._dive(self._demanding, rng, 0.12, None, None)

    def dive(
        self, simplified: Simplified, rng: random.Random, near: dict[Var, Value] | None
    ) -> dict[Var, int] | None:
        """Values for a start, or None if dives have had their share of the time."""
        with self._turn() as free:
            # Until there is a solution, they are the best hope on tightly constrained models.
            share = _DIVE_SHARE * (2 if self.incumbent.cost is None else 1)
            credit = share * self.searched + 0.5 - self._spent["dive"]
            setup = 0 if simplified in self._divers else self._estimate() / 2
            if not free or credit < setup + 0.05:
                return None
            seconds = min(0.3 + credit, self.incumbent.time_left() / 4)
            return self._dive(simplified, rng, seconds, near, None)

    def _dive(
        self,
        simplified: Simplified,
        rng: random.Random,
        seconds: float,
        near: dict[Var, Value] | None,
        strategy: Strategy | None,
    ) -> dict[Var, int] | None:
        model = simplified.model
        if self.incumbent.options.iterations is not None:
            seconds = 0.12
        with self._charged("dive", seconds):
            if simplified not in self._divers:
                self._divers = {k: v for k, v in self._divers.items() if k is self._plain}
                try:
                    self._divers[simplified] = Diver(model, model.decisions)
                except Unsatisfiable:
                    return None
            diver = self._divers[simplified]
            prefer = simplified.project(near or self.incumbent.warm_start)
            found = diver.dive(rng, int(seconds * _DIVE_SECOND), prefer, strategy)
            if diver.solved and len(found) == len(model.variables):
                values = simplified.restore([found[var] for var in model.variables])
                self.incumbent.offer_values(lambda: values, self.incumbent.cost_of(values))
            return found

    def _demand(self) -> None:
        """Simplifies again with the objective bounded, which narrows domains or proves the best."""
        incumbent = self.incumbent
        incumbent.flush()
        if (target := incumbent.target) is None:
            return
        with self._charged("build", self._estimate()):
            try:
                bounded = simplify(demanding(incumbent.model, target))
                self._demanding = incumbent.searched_part(bounded)
                self._demanded = target
            except Unsatisfiable:
                incumbent.prove(target + 1)

    def _build(self, reading: str, tight: bool) -> None:
        simplified = self._demanding if tight else self._plain
        with self._charged("build", self._estimate()):
            classification = classify(simplified.model, replace(self.policy, **READINGS[reading]))
            for built in self._formulations.values():
                same = built.classification.signature == classification.signature
                if same and built.simplified is simplified:
                    break
            else:
                built = Formulation(simplified, classification)
        bound = built.proved_bound
        if bound is not None and tight and self._demanded is not None:
            bound = min(bound, self._demanded + 1)
        self.incumbent.prove(bound)
        self._formulations[reading, tight] = built

    def _may_build(self) -> bool:
        credit = _BUILD_SHARE * self.searched + 0.5 - self._spent["build"]
        clocked = self.incumbent.options.iterations is None
        return credit > 0 and not (clocked and self.incumbent.time_left() < 8 * self._build_time)

    def _estimate(self) -> float:
        return _BUILD_SECONDS * (len(self._plain.model.constraints) + 200)

    @contextmanager
    def _turn(self) -> Iterator[bool]:
        """Whether this worker may do the host's work now. It searches rather than wait."""
        free = self._lock.acquire(blocking=False)
        try:
            yield free
        finally:
            if free:
                self._lock.release()

    @contextmanager
    def _charged(self, account: str, estimate: float) -> Iterator[None]:
        began = time.monotonic()
        yield
        # With a limit on iterations the seed decides everything, so the clock must not.
        seconds = (
            time.monotonic() - began if self.incumbent.options.iterations is None else estimate
        )
        self._spent[account] += seconds
        if account == "build":
            self._build_time = seconds
