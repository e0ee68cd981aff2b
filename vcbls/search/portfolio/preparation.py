"""The formulations and bounded models that searches ask for, built in a share of the time."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from vcbls.classify import Policy, classify
from vcbls.errors import VcblsError
from vcbls.presolve import Simplified, Unsatisfiable, simplify
from vcbls.search.formulation import Formulation, demanding
from vcbls.search.incumbent import Incumbent
from vcbls.search.portfolio.members import READINGS, Member

_BUILD_SHARE = 0.1
_BUILD_SECONDS = 5e-5  # for each constraint, where the clock may not be asked


class Preparation:
    def __init__(self, simplified: Simplified, policy: Policy, incumbent: Incumbent) -> None:
        self.incumbent, self.policy = incumbent, policy
        self.searched = 0.0  # seconds, by the walkers' own measure of work
        self._plain = self._demanding = simplified
        self._demanded: int | None = None
        self._last_bounded: tuple[int, Simplified | None] | None = None
        self._formulations: dict[tuple[str, bool], Formulation] = {}
        self._spent = 0.0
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

    def bounded(self, ceiling: int) -> Simplified | None:
        """The whole model with only the solutions that cost at most that, if there is time now."""
        with self._turn() as free:
            if self._last_bounded is not None and self._last_bounded[0] == ceiling:
                return self._last_bounded[1]
            if not (free and self._may_build()):
                return None
            with self._charged():
                return self._bound(ceiling)

    def _demand(self) -> None:
        incumbent = self.incumbent
        incumbent.flush()
        if (target := incumbent.target) is None:
            return
        with self._charged():
            if (bounded := self._bound(target)) is not None:
                self._demanding, self._demanded = incumbent.searched_part(bounded), target

    def _bound(self, ceiling: int) -> Simplified | None:
        """Simplifies again with the objective bounded, which narrows domains or proves a bound."""
        bounded = None
        try:
            bounded = simplify(demanding(self.incumbent.model, ceiling))
        except Unsatisfiable:
            self.incumbent.prove(ceiling + 1)
        except VcblsError:  # the searches go on with the model that they have
            pass
        self._last_bounded = ceiling, bounded
        return bounded

    def _build(self, reading: str, tight: bool) -> None:
        simplified = self._demanding if tight else self._plain
        with self._charged():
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
        credit = _BUILD_SHARE * self.searched + 0.5 - self._spent
        clocked = self.incumbent.options.iterations is None
        return credit > 0 and not (clocked and self.incumbent.time_left() < 8 * self._build_time)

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
    def _charged(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._build_time = time.monotonic() - began
        # With a limit on iterations the seed decides everything, so the clock must not.
        if self.incumbent.options.iterations is not None:
            self._build_time = _BUILD_SECONDS * (len(self._plain.model.constraints) + 200)
        self._spent += self._build_time
