"""The adapter of a Model: its parameters and its held variables are what varies."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fblmodel.adapters import model_draws, model_methods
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
from fblmodel.errors import CrossCheckError, InfeasibleError, SolverError
from fblmodel.expressions.black_boxes.calls import watching
from fblmodel.expressions.nodes import Point
from fblmodel.helpers import validation
from fblmodel.methods.general_model import function_checks, sample_means, user_function
from fblmodel.methods.solution import Solution
from fblmodel.model.instance import Instance
from fblmodel.model.model import RESERVED_METRICS, Model
from fblmodel.model.script import as_lists, script_of
from fblmodel.results.metric_keys import metric_key
from fblmodel.results.model_batch import ModelBatch
from fblmodel.results.model_result import ModelResult
from fblsolvers.outcome import Status


class ModelAdapter(Adapter):
    """`draw` holds one draw's flat numbers by key."""

    default_method = default_batch_method = "local"
    record_key = "model"

    def __init__(self, model: Model, draw: Point | None = None) -> None:
        self.problem, self._instance = model, Instance(model, draw)
        self._variables = [x for x in model._declared.values() if not x.is_data]

    def choose(self, method: Any, keywords: Mapping[str, Any], draws: Draws = None) -> Choice:
        instance = self._instance if draws is None else self._instance.holding(draws.row(0))
        return model_methods.choose(instance, method, keywords)

    @np.errstate(all="ignore")  # searches try points where formulas overflow or are undefined
    @watching()
    def solve(self, choice: Choice) -> Solution:
        assert choice.method.one
        solution = choice.method.one(self._instance, choice.settings)
        instance, point = self._instance, solution.point
        cautions = (
            *solution.cautions,
            *function_checks.rough_spots(instance.unreduced, point),
            *function_checks.reductions(instance.stated, point),
            *function_checks.extrapolations(instance.stated, point),
            *sample_means.warning_at(instance.stated, point),
        )
        return replace(solution, cautions=cautions)

    def cautions(self, answer: Any) -> Sequence[str]:
        return tuple(answer._cautions)

    def result(self, choice: Choice, solution: Solution) -> ModelResult:
        return ModelResult(self._instance, choice.name, solution)

    def checked_draws(self, draws: Any) -> Draws:
        if isinstance(draws, model_draws.NamedDraws):
            return draws
        return model_draws.checked_draws(self.problem, draws)

    def at(self, draws: Draws, row: int) -> "ModelAdapter":
        return ModelAdapter(self.problem, draws.row(row))

    def solve_chunk(
        self, choice: Choice, draws: Draws, in_blocks: bool
    ) -> tuple[Columns, Messages]:
        count, messages = len(draws), {}
        columns: Columns = {x.key: np.full((count, x.size), np.nan) for x in self._variables}
        columns["objective"], columns["bound"] = np.full((2, count), np.nan)
        columns["metrics"] = np.full((count, len(self.problem.metrics)), np.nan)
        columns["status"], columns["notes"], columns["cautions"] = np.empty((3, count), object)
        for row, (status, solution) in enumerate(self.each_draw(choice, draws)):
            columns["status"][row] = status.value
            if isinstance(solution, str):
                messages[row] = solution
                continue
            columns["objective"][row] = self.at(draws, row).objective(solution)
            columns["notes"][row] = (*solution.notes, *solution.cautions)
            columns["cautions"][row] = solution.cautions
            columns["bound"][row] = solution.bound
            columns["metrics"][row] = list(self._instance.metrics(solution.point).values())
            for variable in self._variables:
                columns[variable.key][row] = solution.point[variable.key]
        return columns, messages

    def batch(self, choice: Choice, draws: Draws, columns: Columns, messages: Messages) -> Any:
        return ModelBatch(
            self.problem,
            choice.name,
            columns["objective"],
            columns["status"],
            self._instance.values(columns),
            columns["bound"],
            messages,
            dict(zip(self.problem.metrics, columns["metrics"].T, strict=True)),
            {draw: notes for draw, notes in enumerate(columns["notes"]) if notes},
            _summed_up(columns["cautions"]),
        )

    def varied(self, values: Mapping[str, Any], others: Sequence[str] = ()) -> "ModelAdapter":
        declared, numbers = self._instance.declared, {}
        for name, value in values.items():
            declaration = declared[validation.choice("vary", name, [*others, *declared])]
            flat = declaration.flat("The value", value)
            numbers[declaration.key] = model_draws.within_bounds(declaration, flat)
        return ModelAdapter(self.problem._with(numbers))

    def draw_source(self, points: Sequence[GridPoint], sampling: Sampling) -> DrawSource:
        return model_draws.draw_source(points, sampling)

    def reference_method(self, points: Sequence[GridPoint], stored: Any = None) -> str:
        return "local"

    def figures(self, batch: Any, by_user: bool) -> Columns:
        scalars = {
            f"{name} (variable)" if name in RESERVED_METRICS else name: values.astype(float)
            for name, values in batch.values.items()
            if values.ndim == 1 and not np.iscomplexobj(values)
        }
        named = {metric_key(name): values for name, values in (scalars | batch.metrics).items()}
        return {"objective": batch.objective, **named}

    def figure_count(self, by_user: bool) -> tuple[int, str]:
        count = 1 + len(self.problem.metrics) + sum(x.size == 1 for x in self._variables)
        return count, f"{count:,} metrics"

    def description(self) -> dict[str, Any]:
        text = "\n".join(script_of(self._instance, is_identity=True))
        return {
            "objective": "maximise" if self.problem.objective.sense > 0 else "minimise",
            "is_error": bool(self._instance.stated.is_error_like),
            "sha256": hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest(),
        }

    @np.errstate(all="ignore")
    def candidate(self, function: Any, reference: Choice) -> Candidate:
        assert reference.method.one
        instance, settings = self._instance, reference.settings
        try:
            numbers = user_function.proposal(function, instance, settings)
        except (InfeasibleError, SolverError) as error:
            return Candidate(None, None, str(error))
        returned = as_lists(instance.values(numbers))
        try:
            solution = reference.method.one(instance.holding(numbers), settings)
        except (InfeasibleError, SolverError, CrossCheckError) as error:
            is_certain = getattr(error, "proven", False)
            return Candidate(None, returned, f"its values lead to no point. {error}", is_certain)
        return Candidate(solution, returned, is_certain=solution.status is Status.OPTIMAL)

    def objective(self, solution: Solution) -> float:
        return float(self._instance.stated.evaluate(solution.point).objective)

    def gap(self, solution: Solution, better: float) -> float:
        stated = self._instance.stated
        return stated.gap(stated.evaluate(solution.point), better)

    def lead(self, value: float, other: float) -> float:
        return self._instance.stated.lead(value, other)

    def counterexample(self, allocation_code: str, reference: Choice, best: Solution) -> str:
        better = as_lists(self._instance.values(best.point))
        lines = [
            *script_of(self._instance),
            f"better = {better!r}",
            'print("The best point:", model.evaluate(better))',
            allocation_code,
            "try:",
            "    print(fbl.solve(model, allocation))",
            "except fbl.Error as refusal:",
            "    print(refusal)",
        ]
        return "\n".join(lines)


def _summed_up(by_draw: Any) -> tuple[str, ...]:
    """Return one warning for all the draws that have any."""
    draws = [draw for draw, cautions in enumerate(by_draw) if cautions]
    count = f"{len(draws):,} of {len(by_draw):,} draws have an answer that may mislead."
    return tuple(f"{count} Draw {draw}: {by_draw[draw][0]}" for draw in draws[:1])
