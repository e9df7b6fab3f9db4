"""Multistart local search for any model, followed by a search over its whole numbers.

A smooth program and a box go in. The best local optimum comes out, with the number of starts that
agree on it and the failures of the others.
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from fblmodel.errors import SolverError
from fblmodel.expressions.nodes import Point, leaves
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.consistency import Consistency
from fblmodel.model.program import SmoothProgram
from fblmodel.model.ranges import roughly_tightened, with_fixings
from fblmodel.model.standard_form import Box, Evaluation, StandardForm
from fblmodel.search.clock import Clock
from fblmodel.search.integers.branching import BranchAndBound
from fblmodel.search.local import Descent, LocalSolution, NlpSolver, passed_over
from fblmodel.search.starts import StartSampler
from fblmodel.tolerances import BINDING, FEASIBLE
from fblsolvers.outcome import Status

# More starts find a narrow basin more often, and each costs a solve. A large model gets fewer, so
# that its starts times its nodes stay under _WORK.
_STARTS, _LEAST_STARTS = 16, 3
_WORK = 40_000
# Until _AGREEING starts reach the best optimum, up to _PATIENCE times as many are made.
_AGREEING, _PATIENCE = 3, 4
_WITH_RIVALS = 3  # times as many starts, for a model with integers and several relaxed optima
_AT_ONCE = 200_000  # elements of one evaluation; more would leave the processor's cache
_BRANCHED = 4  # the best relaxed optima to branch from; the poorer ones seldom win
_NEAR_MISS = 1e-4  # a violation that one Newton step removes, while the optimum hardly moves
_NEAR_BOUND = 1e-3  # of the nominal size; a wrong guess costs one evaluation
_SWITCHES = 60  # descents with one more variable at 0, or one fewer; enough for dozens of users
_SWITCHING_WORK = 600_000  # descents times elements; a large model gets fewer


@dataclass
class Multistart:
    """One search of a box, which holds the data too. A failure ends only the start that met it."""

    program: SmoothProgram
    box: Box
    name: str  # of the solver
    nlp_solver: NlpSolver
    clock: Clock
    seed: int = 0
    shows_progress: bool = False
    best: LocalSolution | None = None
    ends: list[LocalSolution] = field(default_factory=list)  # of each start that reached an optimum
    failures: list[SolverError] = field(default_factory=list)
    tried: int = 0  # starts
    # After each local optimum: the number of starts so far, and the best objective.
    progress: list[tuple[int, float]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._model, self._layout = self.program.model, self.program.model.variables
        self._is_whole = self._layout.is_whole
        self._descent = Descent(
            self.name, self.nlp_solver, self.program, self._evaluate, self.clock
        )
        self._integers = BranchAndBound(self._model, self._within, self._keep)
        self.origins: list[Point] = []  # of the starts
        # The ends of the starts that differed, and that found no plateau.
        self._witnesses: list[LocalSolution] = []
        self._tight_box = roughly_tightened(
            self._model, self.program.periods.within(self.box, self.box.low).box
        )
        self._starts = _sampler(self._model, self._tight_box, self.seed)

    @cached_property
    def nominal_point(self) -> Point:
        """The first start, which also gives the proof its scales."""
        return self._point(self._starts.best(self._evaluate_many))

    def run(self, count: int | None, given: Point) -> None:
        """Search from `count` starts, or as many as it needs. `given` holds the user's start."""
        default = int(np.clip(_WORK // len(self._model.tape), _LEAST_STARTS, _STARTS))
        first = self._layout.gather(self.nominal_point)
        if given:
            self._start_at(self._layout.gather({**self.nominal_point, **given}))
        self._start_at(first)
        while self.tried < (count or default * self._persistence()):
            if self.runs_away or (not count and self._is_futile()):
                return
            if self.ends:
                self._starts.rescale(self._layout.gather(self._by_score()[0].point))
            self._start_at(self._starts.random(self._evaluate_many, greedy=self.tried % 3 == 0))
        for root in self._distinct(self._by_score())[:_BRANCHED]:
            self._integers.run(root, self.box, self._score)
        if self.best:
            self._switch_roots(first)
        if (self.best or self.ends) and self._is_whole.any():
            self._integers.polish(self.best or self._by_score()[0], self._tight_box, self._score)
        if self.best:
            self._snap_to_bounds(self.best.point, first)

    def descend(self, start: Point) -> LocalSolution | None:
        """Descend from this start alone, and return the best point so far."""
        if self._is_whole.any():  # a relaxed descent would give these whole numbers away
            self._integers.try_whole(start, self.box, self._score)
        if found := self._attempt(start, self.box):
            self._integers.run(found, self.box, self._score)
        return self.best

    def settle_for_a_start(self) -> None:
        """Keep the best feasible start or last iterate, if the time ran out before an optimum."""
        for candidate in (*self.origins, *self._descent.interrupted):
            point, evaluation = self._evaluate([candidate])
            fractions = self._layout.gather(point)[self._is_whole] % 1
            if evaluation.is_feasible and not fractions.any():
                self._keep(LocalSolution(point, evaluation))

    def agreeing(self) -> int:
        """Count the distinct starts that reached the best optimum, or the best relaxed one."""
        top = self._by_score()[:1]
        return sum(_is_same(found, top[0]) for found in self._witnesses)

    def is_beaten_by_a_start(self) -> bool:
        """Say whether a descent ended below where one began, as it may by leaping a pole."""
        best = max((found.evaluation.score for found in self.ends), default=-np.inf)
        return any(self._model.evaluate(start).beats(best) for start in self.origins)

    @property
    def runs_away(self) -> bool:
        """Whether a descent went off to infinity through feasible points."""
        return any(failure.status == Status.UNBOUNDED for failure in self.failures)

    @property
    def _score(self) -> float:
        return self.best.evaluation.score if self.best else -np.inf

    def _persistence(self) -> int:
        """Return how many times the default number of starts the evidence so far calls for."""
        if self.agreeing() < _AGREEING:
            return _PATIENCE
        # The best relaxed optimum need not lead to the best whole one, so its rivals matter too.
        has_rivals = self._is_whole.any() and self.agreeing() < len(self._witnesses)
        return _WITH_RIVALS if has_rivals else 1

    def _start_at(self, x: Array) -> None:
        self.tried += 1
        self.origins.append(start := self._point(x))
        is_new = self._starts.is_new(x)
        self._starts.remember(x)
        if found := self._attempt(start, self.box, tries_other_arguments=self.tried <= 2):
            self.ends.append(found)
            if is_new and not self.program.plateau.holds_at(found.point):
                self._witnesses.append(found)
            if not self._is_whole.any():
                self._keep(found)
            elif not self.best:  # so that a time limit finds an answer
                self._integers.try_whole(found.point, self.box, self._score)
        # A relaxed problem can be far harder than one with its whole numbers given.
        if self._is_whole.any() and (not found or self.tried % 2 == 0):
            self._integers.try_whole(start, self.box, self._score)
        if self.shows_progress:
            best = f"{self.best.evaluation.objective:.8g}" if self.best else "not yet found"
            print(f"Start {self.tried}: the best objective is {best}.", file=sys.stderr, flush=True)

    def _attempt(
        self, start: Point, box: Box, tries_other_arguments: bool = False
    ) -> LocalSolution | None:
        try:
            return self._descent.run(start, box, tries_other_arguments)
        except SolverError as failure:
            self.failures.append(passed_over(failure))
            return None

    def _switch_roots(self, nominal_point: Array) -> None:
        """Move each variable under a root to 0, or away from it: either is a local optimum."""
        layout, places = self._layout, np.flatnonzero(self._is_rooted).tolist()
        idle = 0
        for turn in range(
            min(_SWITCHES, _SWITCHING_WORK // len(self._model.tape)) if places else 0
        ):
            assert self.best
            place, before = places[turn % len(places)], self._score
            x, high = layout.gather(self.best.point), layout.gather(self.box.high)
            if x[place] > 0:
                x[place] = high[place] = 0.0
            else:
                x[place] = max(nominal_point[place], x[places].mean())
            box = with_fixings(self._model, Box(self.box.low, layout.scatter(high, self.box.high)))
            if box and (found := self._attempt(self._point(x), box)):
                self._integers.run(found, box, before)
            idle = 0 if self.best.evaluation.beats(before) else idle + 1
            if idle >= len(places):
                break

    def _snap_to_bounds(self, best: Point, nominal_point: Array) -> None:
        """Try the variables that are next to a bound at it, where a guard kept the solver away."""
        x = snapped = self._layout.gather(best)
        for end in map(self._layout.gather, self.box):
            snapped = np.where(np.abs(x - end) < _NEAR_BOUND * np.abs(nominal_point), end, snapped)
        if not np.array_equal(x, snapped):
            point, evaluation = self._evaluate([self._point(snapped)])
            if evaluation.beats(self._score):
                self._keep(LocalSolution(point, evaluation))

    def _within(self, start: Point, box: Box) -> LocalSolution:
        """Return a local optimum within a node of the search over whole numbers, or raise."""
        narrowed = with_fixings(self._model, box)
        if (
            narrowed is None
            or self._model.interval_bounds(narrowed, 0.0).upper_bound <= self._score
        ):
            raise SolverError("No better point lies within these bounds.", Status.INFEASIBLE)
        x, low, high = map(self._layout.gather, (start, *narrowed))
        start, descent = self._point(np.clip(x, low, high)), self._descent
        if (low == high).all():
            return self._as_it_is(start)
        if (low == high)[self._is_whole].all():
            descent = replace(descent, program=self.program.with_integers_held)
        for point, bounds in self._restarts(start, narrowed):
            try:
                return descent.run(point, bounds, tries_other_arguments=False)
            except SolverError as failure:
                last = passed_over(failure)
        # With these whole numbers, another argument of a max may be the only one that fits.
        if not self.best and descent.program.epigraph.choices:
            return descent.run(start, narrowed)
        raise last

    def _as_it_is(self, point: Point) -> LocalSolution:
        if not (evaluation := self._model.evaluate(point)).is_feasible:
            raise SolverError("The only point within these bounds fails.", Status.INFEASIBLE)
        return LocalSolution(point, evaluation)

    def _restarts(self, start: Point, box: Box) -> Iterator[tuple[Point, Box]]:
        """Yield starts for new whole numbers, under which other variables may have to be at 0."""
        yield start, box
        layout = self._layout
        x, nominal_point, low, high = map(layout.gather, (start, self.nominal_point, *box))
        fresh = np.clip(np.where(np.abs(x) < np.abs(nominal_point), nominal_point, x), low, high)
        if self._is_rooted.any():
            at_zero = self._point(np.where(self._is_rooted, low, fresh))
            needed = set(leaves(r.node for r in self._model.broken(self._model.evaluate(at_zero))))
            is_idle = self._is_rooted & np.array([leaf not in needed for leaf in layout.leaves])
            fewest = Box(box.low, layout.scatter(np.where(is_idle, low, high), box.high))
            if is_idle.any():
                yield self._point(np.where(is_idle, low, fresh)), fewest
        yield self._point(fresh), box
        stretched = self._point(starts_in(self.program, box, self.seed).best(self._evaluate_many))
        if self._model.evaluate(stretched).is_feasible:
            yield stretched, box

    @cached_property
    def _is_rooted(self) -> Mask:
        coordinates = self.program.coordinates
        rooted = set(compress(coordinates.layout.leaves, coordinates.is_root))
        return np.array([leaf in rooted for leaf in self._layout.leaves], bool)

    def _is_futile(self) -> bool:
        """Say whether the solver always fails, as on a kind of model that it cannot take."""
        statuses = {failure.status for failure in self.failures}
        return (
            self.tried >= _AGREEING * 2
            and not (self.ends or self.best)
            and statuses == {Status.FAILED}
        )

    def _keep(self, found: LocalSolution) -> None:
        if not self.best or found.evaluation.sure_score > self.best.evaluation.sure_score:
            self.best = found
        self.progress.append((self.tried, float(self.best.evaluation.objective)))

    def _by_score(self) -> list[LocalSolution]:
        return sorted(self.ends, key=lambda found: -found.evaluation.sure_score)

    def _distinct(self, ends: list[LocalSolution]) -> list[LocalSolution]:
        return [b for a, b in zip([None, *ends], ends, strict=False) if not (a and _is_same(b, a))]

    def _point(self, x: Array) -> Point:
        return self._layout.scatter(x, self.box.low)

    def _evaluate_many(self, x: Array) -> Evaluation:
        model = self.program.peeled
        count = min(len(x) * len(model.tape) // _AT_ONCE + 1, len(x))
        if count == 1:
            return model.evaluate(self._point(x))
        parts = [model.evaluate(self._point(rows)) for rows in np.array_split(x, count)]
        return Evaluation(*map(np.concatenate, zip(*parts, strict=True)))

    def _evaluate(self, versions: Sequence[Point]) -> tuple[Point, Evaluation]:
        evaluations = self._model.evaluate(
            self._point(np.array(list(map(self._layout.gather, versions))))
        )
        best = evaluations.first_harmless()
        point, evaluation = versions[best], evaluations.at(best)
        if FEASIBLE < evaluation.violation < _NEAR_MISS:
            moved = Consistency.of(self._model).projected(point, evaluation, self.box)
            if (after := self._model.evaluate(moved)).is_feasible:
                point, evaluation = moved, after
        if evaluation.is_feasible and not Consistency.of(self._model).holds_at(point, evaluation):
            evaluation = evaluation._replace(
                violations=np.where(evaluation.violations > 0, 1.0, 0.0)
            )
        return point, evaluation


def starts_in(program: SmoothProgram, box: Box, seed: int = 0) -> StartSampler:
    """Return a sampler of starts in the part of the box that interval arithmetic leaves."""
    return _sampler(program.model, roughly_tightened(program.model, box), seed)


def _sampler(model: StandardForm, box: Box, seed: int) -> StartSampler:
    low, high = map(model.variables.gather, box)
    return StartSampler(model.variables.leaves, low, high, seed, len(model.tape))


def _is_same(found: LocalSolution, other: LocalSolution) -> bool:
    score, reference = found.evaluation.score, other.evaluation
    return bool(
        score == reference.score or abs(score - reference.score) <= BINDING * reference.size
    )
