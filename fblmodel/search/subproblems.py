"""The local solves of one search of a model, and the best point that they have led to.

A start goes in, with the whole box or a part of it. A local optimum comes out, judged by the model
as it was written.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from fblmodel.errors import SolverError
from fblmodel.expressions.nodes import Point, leaves
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.consistency import Consistency
from fblmodel.model.program import SmoothProgram
from fblmodel.model.ranges import roughly_tightened, with_fixings
from fblmodel.model.standard_form import Box, Evaluation
from fblmodel.search.clock import Clock
from fblmodel.search.local import Descent, LocalSolution, NlpSolver, passed_over
from fblmodel.search.starts import StartSampler
from fblmodel.tolerances import FEASIBLE
from fblsolvers.outcome import Status

_AT_ONCE = 200_000  # elements of one evaluation; more would leave the processor's cache
_NEAR_MISS = 1e-4  # a violation that one Newton step removes, while the optimum hardly moves


class Subproblems:
    """`box` holds the data too. `typical` returns values at which no variable vanishes."""

    def __init__(
        self,
        program: SmoothProgram,
        box: Box,
        solver: tuple[str, NlpSolver],
        clock: Clock,
        seed: int,
        typical: Callable[[], Array],
    ) -> None:
        self.program, self.box, self.typical, self._seed = program, box, typical, seed
        self.model, self.layout = program.model, program.model.variables
        self.descent = Descent(*solver, program, self.evaluate, clock)
        self.best: LocalSolution | None = None
        self.failures: list[SolverError] = []

    @property
    def score(self) -> float:
        """The score to beat."""
        return self.best.evaluation.score if self.best else -np.inf

    def keep(self, found: LocalSolution) -> None:
        """Take a feasible point with whole numbers, if it is the best so far."""
        if not self.best or found.evaluation.sure_score > self.best.evaluation.sure_score:
            self.best = found

    def attempt(
        self,
        start: Point,
        box: Box,
        tries_other_arguments: bool = False,
        known: LocalSolution | None = None,
    ) -> LocalSolution | None:
        """Return the local optimum with relaxed integers, or else record the failure."""
        try:
            return replace(self.descent, known=known).run(start, box, tries_other_arguments)
        except SolverError as failure:
            self.failures.append(passed_over(failure))
            return None

    def within(self, start: Point, box: Box) -> LocalSolution:
        """Return a local optimum within a node of the search over whole numbers, or raise."""
        narrowed = with_fixings(self.model, box)
        if narrowed is None or self.model.interval_bounds(narrowed, 0.0).upper_bound <= self.score:
            raise SolverError("No better point lies within these bounds.", Status.INFEASIBLE)
        x, low, high = map(self.layout.gather, (start, *narrowed))
        start, descent = self.point(np.clip(x, low, high)), self.descent
        if (low == high).all():
            return self._as_it_is(start)
        if (low == high)[self.layout.is_whole].all():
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

    def as_answer(self, start: Point) -> LocalSolution | None:
        """Return a point that no solver has moved, if it is feasible and its integers are whole."""
        point, evaluation = self.evaluate([self.point(self.inside(start))])
        fractions = self.layout.gather(point)[self.layout.is_whole] % 1
        if not evaluation.is_feasible or fractions.any():
            return None
        return LocalSolution(point, evaluation, Status.STALLED)

    def inside(self, point: Point) -> Array:
        """Return the variables of any point, moved into the box."""
        x, low, high = map(self.layout.gather, (point, *self.box))
        return np.clip(x, low, high)

    def point(self, x: Array) -> Point:
        """Return the point with these values of the variables."""
        return self.layout.scatter(x, self.box.low)

    def evaluate(self, versions: Sequence[Point]) -> tuple[Point, Evaluation]:
        """Return the first version of a point that is as good as the last, and its evaluation."""
        model = self.model
        evaluations = model.evaluate(self.point(np.array(list(map(self.layout.gather, versions)))))
        best = evaluations.first_harmless()
        point, evaluation = versions[best], evaluations.at(best)
        if FEASIBLE < evaluation.violation < _NEAR_MISS:
            moved = Consistency.of(model).projected(point, evaluation, self.box)
            if (after := model.evaluate(moved)).is_feasible:
                point, evaluation = moved, after
        if evaluation.is_feasible and not Consistency.of(model).holds_at(point, evaluation):
            evaluation = evaluation._replace(
                violations=np.where(evaluation.violations > 0, 1.0, 0.0)
            )
        return point, evaluation

    def evaluate_starts(self, x: Array) -> Evaluation:
        """Judge each row by the plainer relations, whose violations show the way to meet them."""
        model = self.program.peeled
        count = min(len(x) * len(model.tape) // _AT_ONCE + 1, len(x))
        if count == 1:
            return model.evaluate(self.point(x))
        parts = [model.evaluate(self.point(rows)) for rows in np.array_split(x, count)]
        return Evaluation(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def is_rooted(self) -> Mask:
        """For each variable, whether it lies under a root."""
        coordinates = self.program.coordinates
        rooted = set(compress(coordinates.layout.leaves, coordinates.is_root))
        return np.array([leaf in rooted for leaf in self.layout.leaves], bool)

    def _as_it_is(self, point: Point) -> LocalSolution:
        if not (evaluation := self.model.evaluate(point)).is_feasible:
            raise SolverError("The only point within these bounds fails.", Status.INFEASIBLE)
        return LocalSolution(point, evaluation)

    def _restarts(self, start: Point, box: Box) -> Iterator[tuple[Point, Box]]:
        """Yield starts for new whole numbers, under which other variables may have to be at 0."""
        yield start, box
        model, layout, typical = self.model, self.layout, self.typical()
        x, low, high = map(layout.gather, (start, *box))
        fresh = np.clip(np.where(np.abs(x) < np.abs(typical), typical, x), low, high)
        if self.is_rooted.any():
            at_zero = self.point(np.where(self.is_rooted, low, fresh))
            needed = set(leaves(r.node for r in model.broken(model.evaluate(at_zero))))
            is_idle = self.is_rooted & np.array([leaf not in needed for leaf in layout.leaves])
            fewest = Box(box.low, layout.scatter(np.where(is_idle, low, high), box.high))
            if is_idle.any():
                yield self.point(np.where(is_idle, low, fresh)), fewest
        yield self.point(fresh), box
        sampler = sampler_in(self.program, start_box(self.program, box), self._seed)
        stretched = self.point(sampler.best(self.evaluate_starts))
        if model.evaluate(stretched).is_feasible:
            yield stretched, box


def start_box(program: SmoothProgram, box: Box) -> Box:
    """Return the part of the box that interval arithmetic leaves, with an end for each phase."""
    return roughly_tightened(program.model, program.periods.within(box, box.low).box)


def sampler_in(program: SmoothProgram, box: Box, seed: int = 0) -> StartSampler:
    """Return a sampler of starts in the box."""
    model = program.model
    low, high = map(model.variables.gather, box)
    return StartSampler(model.variables.leaves, low, high, seed, program.work)
