"""Local search over whole numbers, led by a separable model and ended by moves and swaps.

Relaxed or whole points go in. Each choice of whole numbers is solved for the other variables, and
the feasible ones come out through a callback. Nothing here is a proof.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, groupby, islice, product

import numpy as np

from fblmodel.expressions.nodes import Point
from fblmodel.helpers.validation import Array
from fblmodel.model.program import SmoothProgram
from fblmodel.model.standard_form import Box, Evaluation
from fblmodel.search.clock import Clock
from fblmodel.search.integers.branching import Relax, solved_within
from fblmodel.search.integers.groups import MIXED, groups_of
from fblmodel.search.integers.options import typical_values
from fblmodel.search.integers.rows import IntegerRows
from fblmodel.search.integers.separable import SeparableModel
from fblmodel.search.local import LocalSolution

_LISTED = 2_000_000  # combinations times elements, which interval arithmetic ranks in one pass
# Solves in a row without a gain, after which the search ends. More find a better choice behind
# poorer ones. A large model gets fewer, so that its solves times its elements stay under _WORK.
_PATIENCE, _LEAST_PATIENCE, _WORK = 240, 60, 500_000
_TRUSTING = 0.5  # of that patience, where the separable model has foretold its own proposals
_RANKED_FROM = 10  # neighbours; fewer are solved sooner than they are ranked
_EVALUATION = 0.125  # of a solve, for a choice that leaves nothing to solve
_TIES = 2  # choices of one score whose neighbours are tried before those of a poorer one
_FORETOLD = 0.01  # of the objective; its levels alone may put the model off by half of this
_MISSES = 3  # proposals in a row without a gain, after which the neighbours take over
_MOST_PROPOSALS = 40  # each costs a run of HiGHS; a search that still gains then gains little


@dataclass
class _Choice:
    """Whole numbers that were tried. Unless they were solved, `point` is their start."""

    whole: Array
    point: Point
    evaluation: Evaluation
    waiting: list[Array] | None = None  # its neighbours, the most promising last

    @cached_property
    def is_feasible(self) -> bool:
        return bool(self.evaluation.is_feasible)

    @cached_property
    def rank(self) -> tuple[bool, float]:
        """Lower is better. An infeasible choice has its violation as a merit."""
        evaluation = self.evaluation
        return (
            not self.is_feasible,
            -evaluation.sure_score if self.is_feasible else evaluation.missed,
        )


@dataclass
class NeighbourhoodSearch:
    """`box` holds the data too. `keep` is given each solved choice, and must `note` it."""

    program: SmoothProgram
    box: Box
    rows: IntegerRows
    relax: Relax
    keep: Callable[[LocalSolution], None]
    clock: Clock
    untried: int = 0  # neighbours of the best choice that the search had no patience for
    _choices: dict[bytes, _Choice] = field(default_factory=dict)
    _closed: set[bytes] = field(default_factory=set)  # the choices that need no further try
    _is_foretold: bool = False

    @property
    def solved(self) -> int:
        """The number of choices that were tried."""
        return len(self._choices)

    def note(self, found: LocalSolution) -> None:
        """Record a feasible choice that was solved elsewhere."""
        self._record(_Choice(self._whole(found.point), found.point, found.evaluation))

    def try_nearest(self, start: Point) -> None:
        """Solve from this start, with the nearest whole numbers that meet the rows."""
        if (whole := self.rows.nearest(self.rows.layout.gather(start), self.clock)) is not None:
            self._solve(start, whole)

    def follow_proposals(self, centre: Point) -> None:
        """Solve what the separable model proposes, and move its centre to each gain."""
        if self.rows.is_switch.sum() < 2:
            return
        model, radius = self._separable(centre), np.inf
        anchor: _Choice | None = None  # at the centre, once that is whole
        misses: list[bool] = []  # for each proposal since the last gain, whether it was foretold
        proposed: list[Array] = []  # an earlier try of a choice may have had a poor start
        for _ in range(_MOST_PROPOSALS):
            proposal = model.best(proposed, radius)
            if proposal is None:
                break
            proposed.append(self._whole(proposal.point))
            choice = self._solve(proposal.point, proposed[-1])
            if anchor is None or _gains(choice, anchor):
                anchor, model, misses = choice, self._separable(choice.point), []
                continue
            error = abs(model.options.gain_at(choice.point) - proposal.gain)
            misses.append(choice.is_feasible and error < _FORETOLD)
            if not misses[-1]:  # so trust it only nearer to its centre
                radius = np.abs(choice.whole - anchor.whole)[self.rows.is_switch].sum() // 2
            if len(misses) >= _MISSES or (all(misses) and proposal.gain < -_FORETOLD):
                break
        is_best = anchor is not None and not _gains(self._best, anchor)
        self._is_foretold = is_best and radius == np.inf and bool(misses)

    def polish(self, fallback: Point, is_smooth: bool) -> None:
        """Try the other choices: all if they are few, and else neighbours, the best point's first.

        `fallback` is where to begin if no choice is known. `is_smooth` says that the relaxed
        problem showed one optimum, so that counts and lengths far from it need no try.
        """
        if not self._choices:
            self.try_nearest(fallback)
        if not self._choices:
            return
        # With several optima in the other variables, a known choice may gain from the best's.
        is_smooth = is_smooth and not self.rows.is_switch.any() and self._best.is_feasible
        self._closed = set(self._choices) if is_smooth else {self._best.whole.tobytes()}
        if not is_smooth:
            for whole in islice(self._promising(), _PATIENCE):
                self._move(self._best, whole)
        patience = np.clip(_WORK / len(self.program.model.tape), _LEAST_PATIENCE, _PATIENCE)
        patience, idle = patience * (_TRUSTING if self._is_foretold else 1.0), 0.0
        effort = _EVALUATION if self._is_combinatorial else 1.0
        while idle < patience and (step := self._next_step()):
            best = self._best
            idle = 0.0 if _gains(self._move(*step), best) else idle + effort
        if not self._is_foretold:
            self.untried = len(self._waiting(self._best))

    @property
    def _best(self) -> _Choice:
        return min(self._choices.values(), key=lambda choice: choice.rank)

    @property
    def _is_combinatorial(self) -> bool:
        """Whether the whole numbers are all that there is to decide."""
        return self.rows.layout.size == self.program.model.variables.size

    def _next_step(self) -> tuple[_Choice, Array] | None:
        """Return the best choice that has an untried neighbour, and that neighbour."""
        leaders = sorted(self._choices.values(), key=lambda choice: choice.rank)
        # A count or a length seldom has a better value behind a poorer one, as switches do.
        may_wander = self.rows.is_switch.any() or not leaders[0].is_feasible
        # Equal scores are mostly one choice under other labels, whose copies would use up the time.
        ties = groupby(leaders, lambda choice: f"{choice.rank[1]:.9g}")
        distinct = chain.from_iterable(islice(equal, _TIES) for _, equal in ties)
        for choice in chain(distinct, leaders) if may_wander else leaders[:1]:
            if waiting := self._waiting(choice):
                return choice, waiting.pop()
        return None

    def _waiting(self, choice: _Choice) -> list[Array]:
        if choice.waiting is None:
            around = self._untried(self.rows.neighbours(choice.whole))
            has_prices = self.rows.is_switch.any() and not self._is_combinatorial
            if has_prices and len(around) > _RANKED_FROM:
                losses = self._separable(choice.point).losses(around)
                around = [around[place] for place in np.argsort(losses, kind="stable")]
            choice.waiting = around[::-1]
        choice.waiting = self._untried(choice.waiting)
        return choice.waiting

    def _untried(self, points: list[Array]) -> list[Array]:
        return [whole for whole in points if whole.tobytes() not in self._closed]

    def _promising(self) -> Iterator[Array]:
        """Yield each combination that interval arithmetic leaves a chance, the best first."""
        rows, model = self.rows, self.program.model
        if np.prod(rows.high - rows.low + 1) * len(model.tape) > _LISTED:
            return
        every = np.array(list(product(*map(np.arange, rows.low, rows.high + 1)))) + 0.0
        every = every[rows.hold_at(every)]
        ends = Box(*(rows.layout.scatter(every, end) for end in self.box))
        interval_bounds = model.interval_bounds(ends, 0.0)
        for place in np.argsort(-interval_bounds.upper_bound, kind="stable"):
            best = self._best
            could_win = interval_bounds.upper_bound[place] > best.evaluation.score
            could_win |= not best.is_feasible
            is_new = every[place].tobytes() not in self._closed
            if could_win and is_new and not interval_bounds.is_infeasible[place]:
                yield every[place]

    def _move(self, origin: _Choice, whole: Array) -> _Choice:
        """Solve for other whole numbers. What a switch turns on starts at a typical size."""
        self._closed.add(whole.tobytes())
        start, layout = origin.point, self.program.coordinates.layout
        if self.rows.is_switch.any():
            x = layout.gather(start)
            groups = groups_of(self.program, self.rows)
            is_turned = x != layout.gather(self.rows.layout.scatter(whole, start))
            follows = (groups.switch_of != MIXED) & is_turned[groups.switch_of]
            typical = typical_values(groups, start, self.box)
            start = layout.scatter(np.where(follows, typical, x), start)
        return self._solve(start, whole)

    def _solve(self, start: Point, whole: Array) -> _Choice:
        start = self.rows.layout.scatter(whole, start)
        if found := solved_within(self.relax, self.rows.layout, start, self.box, whole, whole):
            self.keep(found[0])
        else:
            self._record(_Choice(whole, start, self.program.model.evaluate(start)))
        return self._choices[whole.tobytes()]

    def _record(self, choice: _Choice) -> None:
        known = self._choices.get(key := choice.whole.tobytes())
        if known is None or choice.rank < known.rank:
            self._choices[key] = choice

    def _whole(self, point: Point) -> Array:
        return np.rint(self.rows.layout.gather(point)) + 0.0  # −0 would be another key

    def _separable(self, centre: Point) -> SeparableModel:
        return SeparableModel(self.program, self.rows, centre, self.box, self.clock)


def _gains(choice: _Choice, other: _Choice) -> bool:
    """Say whether a choice is better than another, by more than rounding."""
    if other.is_feasible:
        return choice.evaluation.beats(other.evaluation.score)
    return choice.rank < other.rank
