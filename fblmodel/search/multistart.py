"""Multistart local search for any model, followed by a search over its whole numbers.

A smooth program and a box go in. The best local optimum comes out, with the number of starts that
agree on it and the failures of the others.
"""

import sys
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fblmodel.expressions.nodes import Point
from fblmodel.helpers.validation import Array
from fblmodel.model.program import SmoothProgram
from fblmodel.model.standard_form import Box
from fblmodel.search import refinements
from fblmodel.search.clock import Clock
from fblmodel.search.evidence import Evidence, is_same_optimum
from fblmodel.search.integers.branching import BranchAndBound
from fblmodel.search.integers.neighbourhood import NeighbourhoodSearch
from fblmodel.search.integers.rows import IntegerRows
from fblmodel.search.local import LocalSolution, NlpSolver
from fblmodel.search.starts import StartSampler
from fblmodel.search.subproblems import Subproblems, sampler_in, start_box
from fblmodel.tolerances import TRACE
from fblsolvers.outcome import Status

# Starts that end a search if they all agree. More find a narrow basin more often, and each costs a
# solve. A draw needs fewer, if most of its model's own starts agreed.
_UNANIMOUS, _UNANIMOUS_IN_A_DRAW = 8, 3
# The usual limit on the starts. A large model gets fewer, to keep starts times nodes under _WORK.
_STARTS, _LEAST_STARTS, _WORK = 16, 3, 40_000
# Until _AGREEING starts reach the best optimum, the limit is _PATIENCE times as high.
_AGREEING, _PATIENCE = 3, 4
_WITH_RIVALS = 3  # times the limit, for a model with integers and several relaxed optima
_STALLS = 16  # runs that use all their iterations; each takes as long as dozens of others
_MUTATED = 3  # further starts at random changes that beat the best point; each is seldom needed
_BRANCHED = 4  # the best relaxed optima to branch from; the poorer ones seldom win
# Among more switches, a relaxed optimum says little. The time then goes to the whole numbers alone.
_FEW_SWITCHES = 12


class Guide(NamedTuple):
    """What a search of the same model has found at other data."""

    optimum: Point
    nominal_point: Point
    starts: tuple[
        Point, ...
    ]  # a few that differed and reached the optimum, and so need no sampling
    is_unanimous: bool  # whether all of its starts agreed, and nothing else did better
    sufficient: int  # starts, of which one would have reached the optimum


class Multistart:
    """One search of a box, which holds the data too. A failure ends only the start that met it."""

    def __init__(
        self,
        program: SmoothProgram,
        box: Box,
        solver: tuple[str, NlpSolver],
        clock: Clock,
        seed: int = 0,
        shows_progress: bool = False,
        guide: Guide | None = None,
    ) -> None:
        self._solves = Subproblems(program, box, solver, clock, seed, lambda: self._typical)
        self._program, self._box, self._clock, self._seed = program, box, clock, seed
        self._shows_progress, self._guide = shows_progress, guide
        self._layout = program.model.variables
        self._has_integers = bool(self._layout.is_whole.any())
        self._branching = BranchAndBound(program.model, self._solves.within, self._keep)
        self._evidence = Evidence()  # of the starts that differed, and that found no plateau
        self._witnesses: list[int] = []  # the numbers of those starts
        self.name, self.failures = solver[0], self._solves.failures
        self.dead_ends = self._solves.descent.dead_ends
        self.origins: list[Point] = []  # of the starts
        self.ends: list[LocalSolution] = []  # of each start that reached an optimum
        # After each local optimum: the number of starts so far, and the best objective.
        self.progress: list[tuple[int, float]] = []

    @property
    def best(self) -> LocalSolution | None:
        """The best point so far, with whole numbers."""
        return self._solves.best

    @property
    def tried(self) -> int:
        """The number of starts so far."""
        return len(self.origins)

    @cached_property
    def nominal_point(self) -> Point:
        """The first start of our own, which also gives the proof its scales."""
        return self._solves.point(self._sampler.best(self._solves.evaluate_starts))

    def run(self, count: int | None, given: Point) -> None:
        """Search from `count` starts, or as many as it needs. `given` holds the user's start."""
        users_start = self._start_from(given) if given else None
        if self._guide and not self._has_enough(count):
            self._start_at(self._solves.inside(self._guide.optimum))
        is_hasty = bool(self._guide and self.ends and self.tried == count)
        for start in self._guide.starts if self._guide and self._guide.is_unanimous else ():
            if not self._has_enough(count):
                self._start_at(self._solves.inside(start))
        if not self.ends or not self._has_enough(count):
            self._start_at(self._layout.gather(self.nominal_point))
        self._start_at_random(count)
        for _ in range(0 if count else _MUTATED):
            if (x := self._better_mutation()) is None:
                break
            self._start_at(x)
            self._start_at_random(count)
        # No slope shows a solver the step of a user's function, so every descent may pass it.
        if not self.best and self._program.black_boxes and (visited := self._best_visited()):
            self._keep(refinements.climbed(self._solves, visited))
        if users_start and users_start.evaluation.beats(self._solves.score):
            self._keep(refinements.climbed(self._solves, users_start))
        if not self.runs_away:
            self._refine(switches_roots=not is_hasty)

    def descend(self, start: Point) -> LocalSolution | None:
        """Descend from this start alone, and return the best point so far."""
        if self._has_integers:  # a relaxed descent would give these whole numbers away
            self._choices.try_nearest(start)
        if found := self._solves.attempt(start, self._box):
            self._branch(found, self._box)
        return self.best

    def settle_for_a_start(self, given: Point) -> None:
        """Keep the best feasible start or last iterate, if the time ran out before an optimum."""
        unreached = [self._completed(given)] if self._is_complete(given) else []
        if not self.origins and not unreached:
            unreached = [self._solves.point(self._sampler.middle())]
        for candidate in (*unreached, *self.origins, *self._solves.descent.interrupted):
            if answer := self._solves.as_answer(candidate):
                self._keep(answer)

    def as_guide(self) -> Guide | None:
        """Return what this search can tell a search of the same model at other data."""
        if not self.best or self.runs_away:
            return None
        relaxed = self._by_score()[:1] if self._has_integers else [self.best]
        agreeing = self._evidence.agreeing(relaxed[0].evaluation) if relaxed else 0
        if self._program.periods.has_waves:  # whose optima are many, whatever one case shows
            agreeing = 0
        is_unanimous = agreeing == len(self._evidence.ends) >= _AGREEING
        # The first start of all, and then those that lie far from the origin.
        starts = sorted(self._witnesses, key=lambda turn: (turn > 0, turn % 3 != 2))
        chosen = tuple(self.origins[turn] for turn in starts[: _UNANIMOUS_IN_A_DRAW - 1])
        sufficient = np.clip(self._evidence.sufficient(agreeing), _UNANIMOUS_IN_A_DRAW, _UNANIMOUS)
        return Guide(self.best.point, self.nominal_point, chosen, is_unanimous, int(sufficient))

    def agreeing(self) -> int:
        """Count the distinct starts that reached the best optimum, or the best relaxed one."""
        return self._evidence.agreeing(self._by_score()[0].evaluation) if self.ends else 0

    def unfinished_choices(self) -> tuple[int, int]:
        """Count the choices of whole numbers that were tried, and the neighbours left untried."""
        return (self._choices.solved, self._choices.untried) if self._has_integers else (0, 0)

    def is_beaten_by_a_start(self) -> bool:
        """Say whether a descent ended below where one began, as it may by leaping a pole."""
        best = max((found.evaluation.score for found in self.ends), default=-np.inf)
        return any(self._program.model.evaluate(start).beats(best) for start in self.origins)

    @property
    def runs_away(self) -> bool:
        """Whether a descent went off to infinity through feasible points."""
        return any(failure.status == Status.UNBOUNDED for failure in self.failures)

    def _has_enough(self, count: int | None) -> bool:
        """Say whether the starts that were asked for are made, or else those that seem needed."""
        if count:
            return self.tried >= count
        if self._evidence.is_convincing(self._guide.sufficient if self._guide else _UNANIMOUS):
            return True
        if len(self._solves.descent.stalls) >= _STALLS and (self.best or self._program.black_boxes):
            return True
        limit = int(np.clip(_WORK // len(self._program.model.tape), _LEAST_STARTS, _STARTS))
        if self._has_many_switches:
            limit = _LEAST_STARTS if self.ends else limit
        elif self.agreeing() < _AGREEING:
            limit *= _PATIENCE
        # The best relaxed optimum need not lead to the best whole one, so its rivals matter too.
        elif self._has_integers and self._evidence.rivals:
            limit *= _WITH_RIVALS
        return self.tried >= limit

    def _is_futile(self) -> bool:
        """Say whether the solver always fails, as on a kind of model that it cannot take."""
        statuses = {failure.status for failure in self.failures}
        has_nothing = not (self.ends or self.best)
        return self.tried >= _AGREEING * 2 and has_nothing and statuses == {Status.FAILED}

    def _start_from(self, given: Point) -> LocalSolution | None:
        """Descend from the user's start, and return that start itself if it is an answer."""
        start = self._completed(given)
        if self._has_integers:
            self._choices.try_nearest(start)
        self._start_at(self._layout.gather(start))
        return self._solves.as_answer(start)

    def _completed(self, given: Point) -> Point:
        return {**(self._box.low if self._is_complete(given) else self.nominal_point), **given}

    def _is_complete(self, given: Point) -> bool:
        return all(leaf.name in given for leaf in self._layout.leaves)

    def _start_at_random(self, count: int | None) -> None:
        """Make random starts until there are enough."""
        while not (self._has_enough(count) or self.runs_away or (not count and self._is_futile())):
            if self.ends:
                self._sampler.rescale(self._layout.gather(self._by_score()[0].point))
            evaluate, turn = self._solves.evaluate_starts, self.tried % 3
            if turn == 2:
                self._start_at(self._sampler.spread(evaluate, self._earlier))
            else:
                self._start_at(self._sampler.random(evaluate, turn == 0, self._earlier))

    def _best_visited(self) -> LocalSolution | None:
        """Return the best feasible start, or a point just short of where a descent gave up."""
        first, ends = self._earlier[0], map(self._layout.gather, self.dead_ends)
        short = (self._solves.point(end + TRACE * (first - end)) for end in ends)
        answers = filter(None, map(self._solves.as_answer, (*self.origins, *short)))
        return max(answers, key=lambda answer: answer.evaluation.score, default=None)

    def _better_mutation(self) -> Array | None:
        if not self.best or self.runs_away or self._has_integers:
            return None
        return refinements.better_mutation(self._solves, self.best, self._seed + self.tried)

    def _start_at(self, x: Array) -> None:
        is_new = not self.origins or self._sampler.is_new(x, self._earlier)
        self.origins.append(start := self._solves.point(x))
        known = self._by_score()[0] if self._guide and self.ends else None
        found = self._solves.attempt(start, self._box, self.tried <= 2, known)
        if found:
            self.ends.append(found)
            if is_new and not self._program.plateau.holds_at(found.point):
                self._evidence.ends.append(found.evaluation)
                self._witnesses.append(self.tried - 1)
            if not self._has_integers:
                self._keep(found)
            elif not self.best:  # so that a time limit finds an answer
                self._choices.try_nearest(found.point)
        # A relaxed problem can be far harder than one with its whole numbers given.
        is_hard = not found or (self.tried % 2 == 0 and not self._is_like_an_easy_model)
        if self._has_integers and is_hard:
            self._choices.try_nearest(start)
        if self._shows_progress:
            best = f"{self.best.evaluation.objective:.8g}" if self.best else "not yet found"
            print(f"Start {self.tried}: the best objective is {best}.", file=sys.stderr, flush=True)

    def _refine(self, switches_roots: bool) -> None:
        """Make the integers whole, and try the moves that no descent makes."""
        roots = _distinct(self._by_score())[:_BRANCHED]
        centre = roots[0].point if roots else self.nominal_point
        if self._has_integers:
            self._choices.follow_proposals(centre)
            for root in roots:
                self._branch(root, self._box)
        if self.best and switches_roots and not self._has_many_switches:
            refinements.switch_roots(self._solves, self._branch)
        if self._has_integers:
            self._choices.polish(centre, is_smooth=len(roots) == 1 and not self.failures)
        if self.best and (snapped := refinements.snapped_to_bounds(self._solves, self.best)):
            self._keep(snapped)

    def _branch(self, root: LocalSolution, box: Box) -> None:
        if not self._has_many_switches:
            self._branching.run(root, box, self._solves.score)

    def _keep(self, found: LocalSolution) -> None:
        self._solves.keep(found)
        if self._has_integers:
            self._choices.note(found)
        assert self.best
        self.progress.append((self.tried, float(self.best.evaluation.objective)))

    def _by_score(self) -> list[LocalSolution]:
        return sorted(self.ends, key=lambda found: -found.evaluation.sure_score)

    @property
    def _earlier(self) -> Array:
        return np.array(list(map(self._layout.gather, self.origins)))

    @property
    def _is_like_an_easy_model(self) -> bool:
        return bool(self._guide and self._guide.is_unanimous and not self._evidence.rivals)

    @cached_property
    def _typical(self) -> Array:
        return self._solves.inside(self._guide.nominal_point if self._guide else self.nominal_point)

    @cached_property
    def _start_box(self) -> Box:
        """The box with tight bounds. A draw of an easy model goes without, to save time."""
        if self._guide and self._guide.is_unanimous:
            return self._box
        return start_box(self._program, self._box)

    @cached_property
    def _sampler(self) -> StartSampler:
        return sampler_in(self._program, self._start_box, self._seed)

    @cached_property
    def _choices(self) -> NeighbourhoodSearch:
        box = self._start_box
        rows = IntegerRows(self._program.model, box)
        box = Box(rows.layout.scatter(rows.low, box.low), rows.layout.scatter(rows.high, box.high))
        return NeighbourhoodSearch(
            self._program, box, rows, self._solves.within, self._keep, self._clock
        )

    @cached_property
    def _has_many_switches(self) -> bool:
        return self._has_integers and bool(self._choices.rows.is_switch.sum() > _FEW_SWITCHES)


def _distinct(ends: list[LocalSolution]) -> list[LocalSolution]:
    """Return each optimum once, from ends in the order of their scores."""
    pairs = zip([None, *ends], ends, strict=False)
    return [b for a, b in pairs if not (a and is_same_optimum(b.evaluation, a.evaluation))]
