"""The combinatorial search over which users are served, with a local descent in each set.

It takes a function that descends from a start, and leaves the best point in the incumbent. Both the
alternation and a lone power step run it. For the paper's problem it follows the order of
`set_ranking`. For any other, interval bounds and reduced costs rank the sets and rule them out.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, repeat

import numpy as np

from fblmodel.cell.diagnosis.infeasibility import infeasible
from fblmodel.cell.diagnosis.poles import pole_note
from fblmodel.cell.presolve.bound_propagation import QuantityRanges
from fblmodel.cell.problem import Allocation
from fblmodel.cell.routes import Route, has_papers_objective, route
from fblmodel.errors import SolverError
from fblmodel.helpers.validation import Array, Mask
from fblmodel.methods.alternating import set_ranking
from fblmodel.methods.alternating.incumbent import Incumbent
from fblmodel.methods.alternating.reduced_costs import ReducedCosts
from fblmodel.methods.alternating.starting_points import StartingPoints
from fblmodel.model.poles import has_two_sided_pole, pole_notes
from fblmodel.model.standard_form import Evaluation
from fblmodel.search.evidence import FOR_EACH_RIVAL
from fblmodel.search.local import passed_over
from fblmodel.tolerances import BINDING, SOLVER_NOISE
from fblsolvers.outcome import NO_FEASIBLE_POINT, NO_POINT

# A descent takes a start, and whether that is the first in its set. It offers its points to the
# incumbent, and returns the last one.
Descend = Callable[[Allocation, bool], tuple[Allocation, Evaluation]]

# A solve may beat `set_ranking`'s estimate of a set by the first of these, and its score without
# rules by the second. Larger allowances are safer, but rule out fewer sets.
_ESTIMATE_ERROR = 1e-4
_FREE_SCORE_ERROR = 3e-3
# An upper bound allows for the tolerance on the rules, so it must lead by this much, relatively.
_UPPER_BOUND_ERROR = 2e-7
# Up to these numbers of optional users, every set is solved (unless a bound rules it out), listed
# with its upper bound, or screened at equal powers. One more user doubles the work of each.
_SOLVE_ALL_UP_TO = 6
_LIST_ALL_UP_TO = 10
_SCREEN_ALL_UP_TO = 12
# This many sets are solved for being the best at equal powers. Each costs one descent.
_SCREENED = 6
# This many marginal users inside a set, and as many outside it, are tried in every combination. One
# more widens the neighbourhood fourfold.
_CORE = 5
# The search stops after this many solves without a gain. More would find a late gain, but every
# search that no bound ends would pay for them.
_PATIENCE = 16
# This many sizes of set may be tried in search of a first solved set.
_SEED_SIZES = 8
# These are the most further starts for the best set, the second best, and so on. More would
# find more of the local optima within a set, at one descent each.
_MORE_STARTS = (14, 8, 6, 4, 3, 3, 2, 2)
# Where every set is solved, they end once this many in a row have shown no other optimum, and one
# more for each of the next few sets. Fewer save descents, and miss a narrow optimum more often.
_CONFIRMING, _CONFIRMED_SETS = 3, 4
_POORER = 1e-3  # relative; an alternation that is dropped early may end this far below its optimum
# With many users each descent is dear, so there are fewer starts.
_MORE_STARTS_FOR_MANY = (4, 1)
# These are the further starts for the fullest sets that led to no feasible point.
_RETRIES = (6, 4, 2, 2)
_ADVICE = " Try method 'global', or write the objective and the rules in another way."


def search(incumbent: Incumbent, descend: Descend, ranges: QuantityRanges) -> None:
    """Descend from the promising sets: at the ranges' errors, or with the errors free."""
    problem, error = incumbent.problem, ranges.error
    if route(problem) is not Route.PAPER:
        _PricedSearch(incumbent, descend, ranges).run()
        return
    for start in set_ranking.ranked_starts(problem, error):
        # At fixed errors the estimate is in other units, and a solve is cheap.
        is_ruled_out = error is None and start.estimate < incumbent.score - _ESTIMATE_ERROR
        if is_ruled_out and incumbent.solved:
            break
        incumbent.start += 1
        descend(problem.allocation(start.power, start.error), True)


@dataclass
class _Trial:
    """This holds one served set's first start, and the best point that its starts have led to."""

    start: Allocation
    at_start: Evaluation
    upper_bound: float
    end: Allocation | None = None
    score: float = -np.inf
    prices: ReducedCosts | None = None
    rivals: int = 0  # further starts that did better, or that served the same users worse

    def count_rival(self, point: Allocation, evaluation: Evaluation) -> None:
        """Count the end of a start, if it shows that this set has more than one optimum."""
        if self.end is not None:
            lead = evaluation.score - self.score
            has_same_users = np.array_equal(point.power > 0, self.end.power > 0)
            is_poorer = has_same_users and lead < -_POORER * evaluation.size
            self.rivals += bool(lead > BINDING * evaluation.size or is_poorer)


class _PricedSearch:
    """This searches the sets by pricing: each solved set ranks the rest, or rules them out."""

    def __init__(self, incumbent: Incumbent, descend: Descend, ranges: QuantityRanges) -> None:
        self.incumbent, self.descend, self.ranges = incumbent, descend, ranges
        self.problem = incumbent.problem
        self.starting_points = StartingPoints(self.problem, ranges)
        self.trials: dict[bytes, _Trial] = {}
        self.failures: list[SolverError] = []
        self.idle = 0  # solves since the last gain

    def run(self) -> None:
        """Solve the promising sets, restart within the best ones, and report any failures."""
        ranges = self.ranges
        fullest, evaluation = self.starting_points.of(ranges.can_be_served)
        # Whoever's silence is worse than a mere start need not be tried silent.
        known = evaluation.score if evaluation.is_feasible else -np.inf
        self.required = ranges.required | (
            ranges.can_be_served & (ranges.upper_bounds_without < known)
        )
        self.optional = ranges.can_be_served & ~self.required
        if self.optional.any() or not evaluation.is_feasible or not ranges.can_be_served.any():
            self._choose_sets()
        else:
            self.trials[ranges.can_be_served.tobytes()] = trial = _Trial(
                fullest, evaluation, np.inf
            )
            self._descend(trial, fullest, is_first=True)
        self._restart()
        self._report_failures()

    def _choose_sets(self) -> None:
        """Solve the seeds, then the best sets at equal powers, then those that prices favour."""
        count = self.optional.sum()
        everything = self._possible(self._all_sets()) if count <= _LIST_ALL_UP_TO else None
        for members, upper_bound in self._seeds():
            self._try(members, upper_bound)
            if self._solved() and (everything or self._priced()[0].is_bound):
                break
        if count > _SOLVE_ALL_UP_TO and not (self._solved() and self._priced()[0].is_bound):
            sets = self._all_sets() if count <= _SCREEN_ALL_UP_TO else self._neighbourhood()
            best = self.starting_points.ranked(sets)[:_SCREENED]
            for members, upper_bound in zip(*self._possible(best), strict=True):
                self._try(members, upper_bound)
        self.idle = 0
        while chosen := self._next_set(everything):
            self._try(*chosen)

    def _all_sets(self) -> Mask:
        """Return every set that holds the required users and any of the optional ones."""
        sets = np.tile(self.required, (2 ** self.optional.sum(), 1))
        sets[:, self.optional] = set_ranking.all_sets(self.optional.sum())
        return sets

    def _possible(self, sets: Mask) -> tuple[Mask, Array]:
        """Return the sets that may be feasible and their upper bounds, the highest first."""
        problem, upper_bounds = self.problem, self.ranges.upper_bounds(sets)
        is_papers = has_papers_objective(problem) and problem.scenario.priorities is None
        is_papers = is_papers and problem.formulation.is_monotone  # else one may stay in its dip
        if is_papers and self.ranges.error is None and 0 < len(sets) <= 2**_SOLVE_ALL_UP_TO:
            without_rules = set_ranking.free_scores(problem, sets) + _FREE_SCORE_ERROR
            upper_bounds = np.minimum(upper_bounds, without_rules)
        order = np.argsort(-upper_bounds, kind="stable")[: (upper_bounds > -np.inf).sum()]
        return sets[order], upper_bounds[order]

    def _seeds(self) -> Iterator[tuple[Mask, float]]:
        """Yield the best set without the rules, and then ever fewer of the most efficient users."""
        problem, error, count = self.problem, self.starting_points.error, self.optional.sum()
        if count > 1:
            plain = problem if problem.has_weight else problem.variant(weight=1.0)
            for start in set_ranking.ranked_starts(plain, error)[:1]:
                members = (start.power > 0) & self.optional | self.required
                yield from zip(*self._possible(members[None]), strict=True)
        merits = np.where(self.optional, set_ranking.merit(problem, error), -np.inf)
        prefixes = set_ranking.prefixes(merits, np.arange(count + 1))
        sets, upper_bounds = self._possible(prefixes | self.required)
        if not len(sets):
            return
        by_size = np.argsort(sets.sum(axis=1))
        for size in np.geomspace(len(sets), 1, _SEED_SIZES).round().astype(int):
            yield sets[by_size[size - 1]], upper_bounds[by_size[size - 1]]

    def _solved(self) -> list[_Trial]:
        """Return the trials that led to a point with power, the best first."""
        solved = (trial for trial in self.trials.values() if trial.end and trial.end.power.any())
        return sorted(solved, key=lambda trial: -trial.score)

    def _priced(self, most: int | None = None) -> list[ReducedCosts]:
        """Return the reduced costs of the solved sets, the best first, and `most` at most."""
        priced = []
        for trial in self._solved()[:most]:
            assert trial.end
            trial.prices = trial.prices or ReducedCosts(self.problem, self.ranges, trial.end)
            priced.append(trial.prices)
        return priced

    def _could_win(self, upper_bounds: Array | float) -> Mask:
        """Say whether each upper bound leaves room to beat the incumbent."""
        best = self.incumbent.score
        to_beat = best + _UPPER_BOUND_ERROR * abs(best) if best > -np.inf else best
        return np.asarray(upper_bounds > to_beat)

    def _next_set(self, everything: tuple[Mask, Array] | None) -> tuple[Mask, float] | None:
        """Return the most promising untried set and its upper bound, or None to stop.

        `everything` lists all possible sets with their upper bounds, if there are few enough.
        """
        sets, upper_bounds = everything or self._possible(self._neighbourhood())
        fresh = np.array([members.tobytes() not in self.trials for members in sets], dtype=bool)
        left = np.flatnonzero(fresh & self._could_win(upper_bounds))
        solve_all = self.optional.sum() <= _SOLVE_ALL_UP_TO
        patience = _PATIENCE * (2 if everything else 1)
        if not len(left) or (not solve_all and self.idle >= patience):
            return None
        if not self._solved() or (solve_all and not self.problem.formulation.is_separable):
            return sets[left[0]], upper_bounds[left[0]]
        priced = self._priced()
        bounding = [prices for prices in priced if prices.is_bound]
        if not bounding and self.idle % 2:  # estimates from afar may mislead, so stay near
            distance = (sets[left] != priced[0].members).sum(axis=1)
            left, priced = left[distance <= max(distance.min(), 2)], priced[:1]
        estimates = np.min([p.estimate(sets[left]) + p.margin for p in bounding or priced], axis=0)
        if bounding and estimates.max() <= self.incumbent.score:
            return None
        chosen = left[estimates.argmax()]
        return sets[chosen], upper_bounds[chosen]

    def _neighbourhood(self) -> Mask:
        """Return the best set with its marginal users changed, and the sets its prices favour."""
        sets = [np.eye(self.problem.users, dtype=bool)[self.optional] | self.required]
        for best in self._priced(1):
            members, sets = best.members, []
            for reduced_cost in (best.reduced_cost, best.reduced_cost_per_power):
                order = np.argsort(reduced_cost[self.optional], kind="stable")
                order = np.flatnonzero(self.optional)[order]
                weakest_inside = order[members[order]][:_CORE]
                strongest_outside = order[~members[order]][::-1][:_CORE]
                core = [*weakest_inside, *strongest_outside]
                changes = np.zeros((2 ** len(core), len(members)), dtype=bool)
                changes[:, core] = set_ranking.all_sets(len(core))
                sets.append(members ^ changes)
            gain_by_flipping = np.where(members, -best.reduced_cost, best.reduced_cost)
            gain = np.where(self.optional, gain_by_flipping, -np.inf)
            sets.append(members ^ set_ranking.prefixes(gain, np.arange((gain > 0).sum() + 1)))
        return np.unique(np.vstack(sets), axis=0)

    def _try(self, members: Mask, upper_bound: float) -> None:
        """Descend in this set, unless it has been tried or cannot win."""
        if members.tobytes() not in self.trials and self._could_win(upper_bound):
            start, evaluation = self.starting_points.of(members)
            trial = _Trial(start, evaluation, upper_bound)
            self.trials[members.tobytes()] = trial
            self._descend(trial, trial.start, is_first=True)

    def _descend(self, trial: _Trial, start: Allocation, is_first: bool = False) -> None:
        """Descend from one start, and record its end or its failure."""
        incumbent, before = self.incumbent, self.incumbent.score
        incumbent.start += 1
        self.idle += 1
        try:
            point, evaluation = self.descend(start, is_first)
        except SolverError as failure:
            self.failures.append(passed_over(failure))
            return
        trial.count_rival(point, evaluation)
        if evaluation.beats(trial.score):
            trial.end, trial.score, trial.prices = point, evaluation.score, None
        if incumbent.score > before + SOLVER_NOISE * evaluation.size:
            self.idle = 0

    def _restart(self) -> None:
        """Restart in the fullest sets that led nowhere, and in the best ones unless convex."""
        lost = [trial for trial in self.trials.values() if trial.end is None]
        lost.sort(key=lambda trial: -np.count_nonzero(trial.start.power))
        ended = sorted((t for t in self.trials.values() if t.end), key=lambda t: -t.score)
        is_small = self.problem.users <= _SCREEN_ALL_UP_TO
        retries = _RETRIES if is_small else _MORE_STARTS_FOR_MANY
        for trial, count in zip(lost, retries, strict=False):
            rounds = 3 if self.incumbent.best is None and is_small else 1
            for start in islice(self.starting_points.others(trial.start), rounds * count):
                if self._could_win(trial.upper_bound):
                    self._descend(trial, start)
        if not self.problem.formulation.is_convex_in_each_set:
            counts = chain(_MORE_STARTS, repeat(1, 8)) if is_small else _MORE_STARTS_FOR_MANY
            self._restart_in(list(zip(ended, counts, strict=False)))

    def _restart_in(self, plan: list[tuple[_Trial, int]]) -> None:
        """Share further starts among the sets in these proportions, while they find new optima."""
        plan = [(trial, count) for trial, count in plan if self._could_win(trial.upper_bound)]
        others = [self.starting_points.others(trial.start) for trial, _ in plan]
        turns = [(j / count, k) for k, (_, count) in enumerate(plan) for j in range(1, count + 1)]
        patience, idle = _CONFIRMING + min(len(plan) - 1, _CONFIRMED_SETS), 0
        if self.optional.sum() > _SOLVE_ALL_UP_TO:  # then a start may also lead to an untried set
            patience = len(turns)
        for _, k in sorted(turns):
            trial = plan[k][0]
            if idle < patience and self._could_win(trial.upper_bound):
                before = trial.rivals
                self._descend(trial, next(others[k]))
                patience += FOR_EACH_RIVAL * (trial.rivals - before)
                idle = 0 if trial.rivals > before else idle + 1

    def _report_failures(self) -> None:
        """Raise or add a note if the failed starts make the answer unreliable.

        A start that leads nowhere is normal. A solver that fails from them all is not.
        """
        incumbent, problem, failures = self.incumbent, self.problem, self.failures
        faults = [f for f in failures if f.status not in NO_FEASIBLE_POINT]
        has_dead_end = any(failure.status in NO_POINT for failure in failures)
        lost = [trial for trial in self.trials.values() if trial.end is None]
        if has_two_sided_pole(problem.model):
            box = self.ranges.box(self.ranges.required, self.ranges.can_be_served)
            is_beaten = any(trial.at_start.beats(incumbent.score) for trial in self.trials.values())
            if (notes := pole_notes(problem.model, box)) and is_beaten:
                raise SolverError(f"No optimum was found.{pole_note(problem)}")
            incumbent.notes += notes
        # Rather no answer than one that a mere start is known to beat.
        if failures and any(trial.at_start.beats(incumbent.score) for trial in lost):
            first = (faults or failures)[0]
            advice = pole_note(problem) or _ADVICE
            fault = "The solver failed from a starting point that is better than its best answer."
            raise SolverError(f"{fault} {first}{advice}", first.status)
        looks_infeasible = has_dead_end or not failures or len(lost) < len(self.trials)
        if incumbent.best is None and looks_infeasible:
            reason = f"The search tried {incumbent.start} starting points, and none reached one."
            reason += f" The first failure: {failures[0]}" if failures else ""
            proven = not incumbent.start and self.optional.sum() <= _LIST_ALL_UP_TO
            reason = "No choice of served users can meet the rules." if proven else reason
            raise infeasible(problem, (*problem.relations, *problem.domain), reason, proven=proven)
        has_worked = any(trial.end and trial.start.power.any() for trial in self.trials.values())
        always_failed = failures and not has_worked and not has_dead_end
        if always_failed or (faults and pole_note(problem) and not self._solved()):
            first = (faults or failures)[0]
            raise SolverError(f"{first}{pole_note(problem) or _ADVICE}", first.status) from first
        if faults and lost:
            incumbent.notes.append(
                f"{len(faults)} of {incumbent.start} starts failed, so a better answer may have "
                f"been missed. The first failure: {faults[0]}"
            )
