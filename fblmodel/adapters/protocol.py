"""What `solving`, `studies` and `verification` may ask of a problem, whichever kind it is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from fblmodel.adapters.choice import Choice
from fblmodel.errors import CrossCheckError, InfeasibleError, SolverError
from fblmodel.methods.solution import Solution
from fblsolvers.outcome import Status

# Draws have a length, and a slice of them is draws again.
Draws = Any
Columns = dict[str, Any]  # arrays by name, with a row for each draw
Messages = dict[int, str]  # for each draw without an answer, the reason


class GridPoint(NamedTuple):
    """A point of a study's grid holds the varied values, and the problem that they give."""

    values: dict[str, Any]
    adapter: "Adapter"


class Sampling(NamedTuple):
    """The arguments that say which draws a study or a verification uses."""

    draws: Any  # a count, the draws themselves, or None
    default_count: int
    seed: int = 0
    sample: Callable[..., Any] | None = None
    shadowing_db: float = 0.0
    rician_k: float = 0.0


@dataclass(frozen=True)
class DrawSource:
    """The draws at each point of a grid. All points use the same random numbers."""

    count: int
    at: Callable[[GridPoint], Draws]
    record: dict[str, Any]  # plain values that identify the draws in a stored study
    made_bytes: int  # that the draws of the largest point take, if they are made on demand
    example: Draws = None  # a draw, where the choice of a method depends on what is drawn


class Candidate(NamedTuple):
    """What a user's function gave on one draw."""

    solution: Solution | None
    returned: Any  # as plain values, for a counterexample
    fault: str = ""  # why there is no solution
    # Whether the outcome is the function's own, and no solver's that completed its point.
    is_certain: bool = True


class Adapter(ABC):
    """A problem, at its own numbers or at those of one draw."""

    default_method: ClassVar[str]
    default_batch_method: ClassVar[str]
    record_key: ClassVar[str]  # under which a stored study describes the problem
    problem: Any  # the Scenario or the Model

    # One solve.

    @abstractmethod
    def choose(self, method: Any, keywords: Mapping[str, Any], draws: Draws = None) -> Choice:
        """Return the method and its settings. Refuse what it would ignore, on any of the draws."""

    @abstractmethod
    def solve(self, choice: Choice) -> Solution:
        """Return the method's answer, which has passed the gate."""

    @abstractmethod
    def result(self, choice: Choice, solution: Solution) -> Any:
        """Return what `solve` gives the user."""

    # Many draws.

    @abstractmethod
    def checked_draws(self, draws: Any) -> Draws:
        """Return the user's draws in the form that the other members take."""

    @abstractmethod
    def at(self, draws: Draws, row: int) -> "Adapter":
        """Return the problem of one draw."""

    def block_width(self, choice: Choice, draws: Draws = None) -> int:
        """Return the numbers in a draw if the method solves many draws at once, and else 0."""
        return 0

    @abstractmethod
    def solve_chunk(
        self, choice: Choice, draws: Draws, in_blocks: bool
    ) -> tuple[Columns, Messages]:
        """Solve some draws, at once or in turn. One without an answer holds NaN."""

    @abstractmethod
    def batch(self, choice: Choice, draws: Draws, columns: Columns, messages: Messages) -> Any:
        """Return what `solve_many` gives the user."""

    def cautions(self, answer: Any) -> Sequence[str]:
        """Return what the user must be warned of, in a result or a batch."""
        return ()

    def short_lengths(self, answer: Any) -> Sequence[float]:
        """Return the blocklengths that a result or a batch chose, which may be too short."""
        return ()

    def each_draw(self, choice: Choice, draws: Draws) -> list[tuple[Status, Solution | str]]:
        """Return each draw's status, and its answer or else the reason why it has none."""
        outcomes: list[tuple[Status, Solution | str]] = []
        for row in range(len(draws)):
            try:
                solution = self.at(draws, row).solve(choice)
                outcomes.append((solution.status, solution))
            except InfeasibleError as error:
                outcomes.append((Status.INFEASIBLE, str(error)))
            except (SolverError, CrossCheckError) as error:
                outcomes.append((Status.FAILED, str(error)))
        return outcomes

    # Studies.

    @abstractmethod
    def varied(self, values: Mapping[str, Any], others: Sequence[str] = ()) -> "Adapter":
        """Return the problem at these values. `others` are varied too, by a builder."""

    @abstractmethod
    def draw_source(self, points: Sequence[GridPoint], sampling: Sampling) -> DrawSource:
        """Check the arguments that give the draws, against every point."""

    @abstractmethod
    def reference_method(self, points: Sequence[GridPoint], stored: Any = None) -> str:
        """Return the method that others are compared with. A resumed study has a `stored` one."""

    @abstractmethod
    def figures(self, batch: Any, by_user: bool) -> Columns:
        """Return what a study keeps of a batch, beside its statuses and messages."""

    @abstractmethod
    def figure_count(self, by_user: bool) -> tuple[int, str]:
        """Return how many numbers that is for each draw, and the problem's size in words."""

    @abstractmethod
    def description(self) -> dict[str, Any]:
        """Return the plain values that identify the problem in a stored study."""

    # Verification.

    @abstractmethod
    def candidate(self, function: Any, reference: Choice) -> Candidate:
        """Call the user's function. What it leaves open is optimised as the reference would."""

    @abstractmethod
    def objective(self, solution: Solution) -> float:
        """Return the objective, in the user's units and sign."""

    @abstractmethod
    def gap(self, solution: Solution, better: float) -> float:
        """Return by how much the objective `better` beats the solution's, relatively; or 0."""

    @abstractmethod
    def lead(self, value: float, other: float) -> float:
        """Return by how much one objective beats another, as a proof measures it; or 0."""

    @abstractmethod
    def counterexample(self, allocation_code: str, reference: Choice, best: Solution) -> str:
        """Return a script that shows the user's `allocation` beside the best solution."""
