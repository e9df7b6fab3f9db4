"""The search over served sets that both the alternation and a lone power step run."""

from collections.abc import Callable, Iterator

import numpy as np

from fblmodel.errors import SolverError
from fblmodel.inputs import Array, Mask
from fblmodel.problem.fast_paths import paper_obstacle
from fblmodel.problem.figures import is_feasible, score, score_size
from fblmodel.problem.infeasibility import infeasible
from fblmodel.problem.poles import suspicion
from fblmodel.problem.problem import Allocation
from fblmodel.problem.ranges import Reach
from fblmodel.search import starts
from fblmodel.search.first_points import FirstPoints
from fblmodel.search.prices import Prices
from fblmodel.search.record import Record

Descend = Callable[[Allocation], Allocation]  # offers its points, and returns the last

_ESTIMATE_ERROR = 1e-4
_FREE_SCORE_ERROR = 3e-3
_SOLVE_ALL_UP_TO = 6  # optional users, where prices give no bound
_LIST_ALL_UP_TO = 10
_CORE = 5  # marginal users on each side of a set, whose every combination is listed
_PATIENCE = 16  # solves without a gain
_GAIN = 1e-9  # relative
_RETRIES = 2  # sets
_SEED_SIZES = 8
_NO_POINT = ("infeasible", "locally_infeasible")


def search(record: Record, descend: Descend, error: Array | None = None) -> None:
    """Descend from the promising sets: at these errors, or with the errors free."""
    problem = record.problem
    if paper_obstacle(problem):
        _PricedSearch(record, descend, error).run()
        return
    for start in starts.ranked_starts(problem, error):
        # At fixed errors the estimate is in other units, and a solve is cheap.
        hopeless = error is None and start.estimate < record.score - _ESTIMATE_ERROR
        if hopeless and record.solved:
            break
        record.start += 1
        descend(problem.allocation(start.power, start.error))


class _PricedSearch:
    """Each solved set gives prices, and those rank the sets that are left, or rule them out."""

    def __init__(self, record: Record, descend: Descend, error: Array | None) -> None:
        self.record, self.descend, self.error = record, descend, error
        self.problem = record.problem
        self.reach = Reach(self.problem, error)
        self.first_points = FirstPoints(self.problem, self.reach, errors_free=error is None)
        self.optional = self.reach.able & ~self.reach.required
        self.tried: set[bytes] = set()
        self.unpriced: list[Allocation] = []
        self.prices: list[tuple[float, Prices]] = []  # with each one's score
        self.failures: list[SolverError] = []
        self.lost: list[Allocation] = []  # starts that led nowhere
        self.succeeded = False  # from a start with power; silence needs no solver
        self.idle = 0  # solves since the last gain

    def run(self) -> None:
        is_small = self.optional.sum() <= _LIST_ALL_UP_TO
        everything = self._with_ceilings(self._possible(self._all_sets())) if is_small else None
        for members in self._seeds():
            self._try(members)
            if self.succeeded and (is_small or self._priced()[0].is_bound):
                break
        self.idle = 0
        while (chosen := self._next_set(everything)) is not None:
            self._try(chosen)
        self._retry()
        self._report()

    def _all_sets(self) -> Mask:
        sets = np.tile(self.reach.required, (2 ** self.optional.sum(), 1))
        sets[:, self.optional] = starts.all_sets(self.optional.sum())
        return sets

    def _possible(self, sets: Mask) -> Mask:
        return np.asarray(sets[~self.reach.hopeless(sets)])

    def _with_ceilings(self, sets: Mask) -> tuple[Mask, Array]:
        """The sets and what each cannot beat, the highest first."""
        problem, ceilings = self.problem, self.reach.best_score(sets)
        is_papers = problem.is_tradeoff and problem.scenario.priorities is None
        if is_papers and self.error is None and len(sets) <= 2**_SOLVE_ALL_UP_TO:
            ceilings = np.minimum(ceilings, starts.free_scores(problem, sets) + _FREE_SCORE_ERROR)
        order = np.argsort(-ceilings, kind="stable")
        return sets[order], ceilings[order]

    def _seeds(self) -> Iterator[Mask]:
        """The best set without the rules, and then ever fewer of the most efficient users."""
        problem, required = self.problem, self.reach.required
        worth = np.where(self.optional, starts.merit(problem, self.first_points.error), -np.inf)
        count = self.optional.sum()
        prefixes = self._possible(starts.prefixes(worth, np.arange(count + 1)) | required)[::-1]
        if count > 1:
            plain = problem if problem.is_tradeoff else problem.variant(weight=1.0)
            for start in starts.ranked_starts(plain, self.first_points.error)[:1]:
                yield from self._possible(((start.power > 0) & self.optional | required)[None])
        if len(prefixes):
            from_the_end = np.geomspace(len(prefixes), 1, _SEED_SIZES).round().astype(int)
            yield from prefixes[-from_the_end]

    def _priced(self) -> list[Prices]:
        """The prices of every solved set, the best first."""
        while self.unpriced:
            point = self.unpriced.pop()
            prices = Prices(self.problem, self.reach, point, errors_free=self.error is None)
            self.prices.append((score(self.problem, point), prices))
        return [prices for _, prices in sorted(self.prices, key=lambda pair: -pair[0])]

    def _next_set(self, everything: tuple[Mask, Array] | None) -> Mask | None:
        sets, ceilings = everything or self._with_ceilings(self._neighbourhood())
        fresh = np.array([members.tobytes() not in self.tried for members in sets], dtype=bool)
        sets = sets[fresh & (ceilings > self.record.score)]
        if not len(sets):
            return None
        solve_all = self.optional.sum() <= _SOLVE_ALL_UP_TO
        if not self.succeeded or (solve_all and self.prices and not self.prices[0][1].is_bound):
            return np.asarray(sets[0])
        if not solve_all and self.idle >= _PATIENCE * (1 + (everything is not None)):
            return None
        priced = self._priced()
        bounding = [prices for prices in priced if prices.is_bound]
        if not bounding and self.idle % 2:  # estimates from afar may mislead, so stay near
            distance = (sets != priced[0].members).sum(axis=1)
            sets, priced = sets[distance <= max(distance.min(), 2)], priced[:1]
        estimates = np.min([p.estimate(sets) + p.margin for p in bounding or priced], axis=0)
        if bounding and estimates.max() <= self.record.score:
            return None
        return np.asarray(sets[estimates.argmax()])

    def _neighbourhood(self) -> Mask:
        """Changes among the best set's marginal users, and the sets that its prices favour."""
        if not self.succeeded:
            alone = np.eye(self.problem.users, dtype=bool)[self.optional] | self.reach.required
            return self._possible(alone)
        best = self._priced()[0]
        members, sets = best.members, []
        for worth in (best.worth, best.worth_per_power):
            order = np.flatnonzero(self.optional)[np.argsort(worth[self.optional], kind="stable")]
            core = [*order[members[order]][:_CORE], *order[~members[order]][::-1][:_CORE]]
            changes = np.zeros((2 ** len(core), len(members)), dtype=bool)
            changes[:, core] = starts.all_sets(len(core))
            sets.append(members ^ changes)
        gain = np.where(self.optional, np.where(members, -best.worth, best.worth), -np.inf)
        sets.append(members ^ starts.prefixes(gain, np.arange((gain > 0).sum() + 1)))
        return self._possible(np.vstack(sets))

    def _try(self, members: Mask) -> None:
        if members.tobytes() in self.tried:
            return
        self.tried.add(members.tobytes())
        start = self.first_points.of(members)
        if not self._descend(start):
            self.lost.append(start)

    def _descend(self, start: Allocation) -> bool:
        record, before = self.record, self.record.score
        record.start += 1
        self.idle += 1
        try:
            point = self.descend(start)
        except SolverError as failure:
            if failure.status == "time_limit":
                raise
            self.failures.append(failure)
            return False
        if point.power.any() and is_feasible(self.problem, point):
            self.unpriced.append(point)
            self.succeeded = True
        if record.score > before + _GAIN * score_size(self.problem, point):
            self.idle = 0
        return True

    def _retry(self) -> None:
        """The fullest sets that led nowhere get other starts, if they could still win."""
        for start in sorted(self.lost, key=lambda start: -np.count_nonzero(start.power))[:_RETRIES]:
            could_win = self._with_ceilings((start.power > 0)[None])[1][0] > self.record.score
            if could_win and any(
                map(self._descend, self.first_points.others(start, self.error is None))
            ):
                self.lost = [other for other in self.lost if other is not start]

    def _report(self) -> None:
        """A start that leads nowhere is normal. A solver that fails from them all is not."""
        record, problem, failures = self.record, self.problem, self.failures
        faults = [f for f in failures if f.status not in (*_NO_POINT, "violation")]
        only_failures = bool(failures) and not self.succeeded
        has_dead_end = any(failure.status in _NO_POINT for failure in failures)
        # Rather no answer than one that a mere start is known to beat.
        feasible = [start for start in self.lost if is_feasible(problem, start)]
        if any(score(problem, s) > record.score + _GAIN * score_size(problem, s) for s in feasible):
            first = (faults or failures)[0]
            advice = (
                suspicion(problem) or " Try method 'global', or another spelling of the problem."
            )
            raise SolverError(f"From a start better than any answer, {first}{advice}", first.status)
        if record.best is None and (has_dead_end or not failures):
            reason = f"none of {record.start} starts reached one"
            reason += f". First: {failures[0]}".rstrip(".") if failures else ""
            proven = not record.start and self.optional.sum() <= _LIST_ALL_UP_TO
            reason = "no set of served users can meet them" if proven else reason
            raise infeasible(problem, (*problem.relations, *problem.domain), reason, proven=proven)
        if (only_failures and (faults or not has_dead_end)) or (faults and suspicion(problem)):
            first = (faults or failures)[0]
            raise SolverError(f"{first}{suspicion(problem)}", first.status) from first
        if faults and self.lost:
            failed = f"{len(faults)} of {record.start} starts failed"
            record.notes.append(f"{failed}. First: {faults[0]}")
