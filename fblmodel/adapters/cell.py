"""The adapter of a Scenario: its gains are what is drawn, and its fields what varies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fblmodel.adapters import cell_axes, cell_draws, cell_methods, cell_script
from fblmodel.adapters.choice import Choice
from fblmodel.adapters.protocol import (
    Adapter,
    Candidate,
    Columns,
    Draws,
    DrawSource,
    GridPoint,
    Messages,
    Sampling,
)
from fblmodel.cell import evaluation, gate
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.routes import allocation_unsupported_reason, has_papers_objective
from fblmodel.errors import InputError, SolverError
from fblmodel.methods.alternating.steps.base import refuse
from fblmodel.methods.solution import Solution, Solutions
from fblmodel.methods.user_allocation import call_allocation
from fblmodel.results.batch import METRICS, USER_METRICS, BatchResult, metrics
from fblmodel.results.result import result_of
from fblmodel.tolerances import HANDED_IN


class CellAdapter(Adapter):
    """This adapts the `Problem` of a scenario, or of one of its draws."""

    default_method, default_batch_method = "alternating", "global"
    record_key = "scenario"

    def __init__(self, cell: Problem) -> None:
        self.problem, self._cell = cell.scenario, cell

    def choose(self, method: Any, keywords: Mapping[str, Any], draws: Draws = None) -> Choice:
        return cell_methods.choose(self._covering(draws), method, keywords)

    def solve(self, choice: Choice) -> Solution:
        return cell_methods.solve_draw(self._cell, choice.method, choice.settings)

    def result(self, choice: Choice, solution: Solution) -> Any:
        return result_of(self._cell, choice.name, solution)

    def checked_draws(self, draws: Any) -> Draws:
        return cell_draws.checked_draws(draws, self._cell.users, self.problem.names)

    def at(self, draws: Draws, row: int) -> "CellAdapter":
        return CellAdapter(Problem(self.problem, draws[row : row + 1]).draw(0))

    def block_width(self, choice: Choice, draws: Draws = None) -> int:
        cell = self._covering(draws)
        if not choice.method.takes_blocks(cell):
            return 0
        if draws is None:  # the names of a stored study's parts depend on this
            return cell.users
        return 0 if cell.follows_gains else int(draws[0].size)

    def solve_chunk(
        self, choice: Choice, draws: Draws, in_blocks: bool
    ) -> tuple[Columns, Messages]:
        block = Problem(self.problem, draws)
        if in_blocks:
            solutions = cell_methods.solve_block(block, choice.method, choice.settings)
        else:
            solutions = self._in_turn(choice, draws)
        points = solutions.points.at(slice(None))
        columns = evaluation.measure(block, points)._asdict() | points._asdict()
        for name in ("rate", "two_term_rate", "bits", "objective", "sum_rate", "throughput"):
            columns[name][list(solutions.messages)] = np.nan
        columns["blocklength"] = np.where(np.isnan(points.power), np.nan, points.blocklength)
        columns["status"] = solutions.status
        if choice.method.proves:
            columns["bound"] = solutions.bound
        return columns, solutions.messages

    def batch(self, choice: Choice, draws: Draws, columns: Columns, messages: Messages) -> Any:
        values = self._cell.formulation.user_variables.values(columns.pop("user_variables"))
        return BatchResult(
            self.problem,
            choice.name,
            messages=messages,
            upper_bound=columns.get("bound") if self._cell.sense > 0 else None,
            values=values,
            _gains=draws,
            **columns,
        )

    def short_lengths(self, answer: Any) -> Sequence[float]:
        lengths = cell_methods.chosen_lengths(self._cell, answer.power, answer.blocklength)
        return list(np.unique(lengths))

    def varied(self, values: Mapping[str, Any], others: Sequence[str] = ()) -> "CellAdapter":
        return CellAdapter(Problem(cell_axes.scenario_at(self.problem, values, others)))

    def draw_source(self, points: Sequence[GridPoint], sampling: Sampling) -> DrawSource:
        return cell_draws.draw_source(self.problem, points, sampling)

    def reference_method(self, points: Sequence[GridPoint], stored: Any = None) -> str:
        """Return "global" where the kernel takes every point, unless another is stored."""
        best = {cell_methods.best_method(Problem(point.adapter.problem)) for point in points}
        return "global" if best == {"global"} and stored != "alternating" else "alternating"

    def figures(self, batch: Any, by_user: bool) -> Columns:
        figures: Columns = metrics(batch)
        figures["short"] = np.array(self.short_lengths(batch)[:1], float)
        if not has_papers_objective(self._cell):
            figures["total_power"] = batch.power.sum(axis=1)
            figures["worst_rate"] = batch.rate.min(axis=1)
        if self._cell.chooses_lengths:
            figures["total_blocklength"] = np.sum(batch.blocklength, axis=1)
        if by_user:
            figures["users"] = np.array(self.problem.labels)
            for name in USER_METRICS:
                figures[f"user_{name}"] = np.where(
                    np.isnan(batch.power), np.nan, getattr(batch, name)
                )
        return figures

    def figure_count(self, by_user: bool) -> tuple[int, str]:
        users = self._cell.users
        return len(METRICS) + (users * len(USER_METRICS) if by_user else 0), f"{users:,} users"

    def description(self) -> dict[str, Any]:
        return cell_script.description(self.problem)

    def candidate(self, function: Any, reference: Choice) -> Candidate:
        refuse("verify", allocation_unsupported_reason(self._cell), "solve with method 'global'")
        try:
            point = call_allocation(function, self._cell)
        except SolverError as error:
            return Candidate(None, None, str(error))
        if point is None:
            return Candidate(None, None, "it returned None")
        returned = tuple(part.tolist() for part in point[:3])
        fault = gate.objection(self._cell, point, HANDED_IN)
        return Candidate(None if fault else Solution(point), returned, fault)

    def objective(self, solution: Solution) -> float:
        return float(evaluation.objective(self._cell, solution.point))

    def gap(self, solution: Solution, better: float) -> float:
        return self._cell.model.gap(self._cell.evaluate(solution.point), better)

    def lead(self, value: float, other: float) -> float:
        return evaluation.lead(self._cell, value, other)

    def counterexample(self, allocation_code: str, reference: Choice, best: Solution) -> str:
        shown = "print(allocation(scenario))", f'print(fbl.solve(scenario, "{reference.name}"))'
        return cell_script.script(self.problem, allocation_code, *shown)

    def _covering(self, draws: Draws) -> Problem:
        """Return a problem with every link that interferes in some draw."""
        if draws is None or draws.ndim < 3:
            return self._cell
        if isinstance(named := self.problem.interference, str):
            raise InputError(f"{named} sets the cross gains; give draws × users.")
        return Problem(self.problem, draws.max(axis=0)[None]).draw(0)

    def _in_turn(self, choice: Choice, draws: Draws) -> Solutions:
        """Solve the draws one at a time. A draw without an answer keeps its NaNs."""
        count, variables = len(draws), len(self._cell.formulation.user_variables.low)
        power, error, length = np.full((3, count, self._cell.users), np.nan)
        solutions = Solutions.converged(
            Allocation(power, error, length, np.full((count, variables), np.nan))
        )
        solutions.bound = np.full(count, np.nan)
        for row, (status, solution) in enumerate(self.each_draw(choice, draws)):
            solutions.status[row] = status.value
            if isinstance(solution, str):
                solutions.messages[row] = solution
                continue
            for decisions, decided in zip(solutions.points, solution.point, strict=True):
                decisions[row] = decided
            solutions.bound[row] = solution.bound
        return solutions
