"""`Result` holds the allocation that solves a `Scenario`, and the figures that follow from it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fblmodel.cell.evaluation import measure
from fblmodel.cell.optimality import EVERYTHING
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.scenario import Scenario
from fblmodel.helpers.validation import Array, Mask
from fblmodel.methods.alternating.incumbent import Step
from fblmodel.methods.solution import Check, Solution
from fblmodel.results import display
from fblmodel.results.remarks import constraint_rows, remarks
from fblmodel.results.tables import ConstraintRow, frame, plain

if TYPE_CHECKING:
    from pandas import DataFrame

# The fields that a Result and a BatchResult share.
FIGURES = (
    *("power", "snr", "error", "rate", "served", "objective"),
    *("sum_rate", "throughput", "paper_throughput", "status", "upper_bound"),
    *("bound", "blocklength", "two_term_rate", "bits"),
)
BY_USER = ("power", "snr", "error", "rate", "served", "two_term_rate", "bits", "blocklength")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The allocation that solving a `Scenario` gives. Print it to see a summary.

    Each array has one value for each user, in the scenario's order. Rates are in nats per channel
    use; divide by log 2 for bits.

    Attributes
    ----------
    power : numpy.ndarray
        The powers p_i, in the unit of the budget.
    error : numpy.ndarray
        The error probabilities ε_i.
    blocklength : numpy.ndarray
        The blocklengths L_i, in channel uses.
    snr : numpy.ndarray
        The linear SNRs x_i, with any interference counted as noise.
    two_term_rate : numpy.ndarray
        f_i = log(1 + x_i) − s(x_i) Q⁻¹(ε_i) / sqrt(L_i). The objective and the rules use this
        rate, as ``v.rate``.
    bits : numpy.ndarray
        The bits in a packet, L_i f_i / log 2, which rules see as ``v.bits``.
    served : numpy.ndarray of bool
        Whether f_i is above 0.
    rate : numpy.ndarray
        f_i + log(L_i) / L_i for a served user, and 0 for any other.
    sum_rate, throughput : float
        Σ rate_i, and Σ rate_i (1 − ε_i).
    paper_throughput : float
        Σ (f_i + log(L_i) / L_i) (1 − ε_i) over all users, including those that are not served.
    objective : float
        The value of the scenario's objective, in its own units and sign.
    values : dict
        The value of each `Variable` of your own, by its name.
    status : str
        "optimal" if the optimum is proven, and "converged" if the method finished without a proof.
        "iteration_limit" and "time_limit" mean that it stopped early, at a feasible point.
    bound : float or None
        A value of the objective that no feasible point can beat, or None if the method gives none.
    upper_bound : float or None
        The same as `bound` when maximising, and None when minimising.
    scenario : Scenario
        The scenario that was solved.
    method : str
        The name of the method.
    solvers : dict
        The name of the solver that each step used.
    notes : tuple of str
        Remarks on the answer, in words.
    history, checks, constraints : pandas.DataFrame
        The method's steps, the independent checks of the answer, and the state of each rule.

    Examples
    --------
    >>> cell = fbl.Scenario(
    ...     [0.5, 2.0], 1e-5, 10, 200, objective="min-power", constraints=[fbl.MinBits(256)]
    ... )
    >>> result = fbl.solve(cell)
    >>> result.status, round(result.objective, 2)
    ('converged', 5.59)
    >>> result.bits.round()
    array([256., 256.])
    >>> result.constraints["binds"].tolist()
    [True, True]
    """

    scenario: Scenario
    power: Array
    error: Array
    method: str
    solvers: Mapping[str, str]
    status: str = "converged"
    upper_bound: float | None = None
    notes: tuple[str, ...] = ()
    _steps: Sequence[Step] = ()
    _checks: Sequence[Check] = ()
    _free: tuple[str, ...] = EVERYTHING
    bound: float | None = None
    blocklength: Any = None
    _user_variables: Array = field(default_factory=lambda: np.empty(0))

    values: dict[str, Any] = field(init=False)
    snr: Array = field(init=False)
    two_term_rate: Array = field(init=False)
    bits: Array = field(init=False)
    rate: Array = field(init=False)
    served: Mask = field(init=False)
    objective: float = field(init=False)
    sum_rate: float = field(init=False)
    throughput: float = field(init=False)
    paper_throughput: float = field(init=False)

    def __post_init__(self) -> None:
        problem = Problem(self.scenario)
        lengths = problem.longest if self.blocklength is None else self.blocklength
        vars(self)["blocklength"] = np.asarray(lengths).astype(int)
        for name, value in measure(problem, point_of(self))._asdict().items():
            vars(self)[name] = value if np.ndim(value) else float(value)
        vars(self)["values"] = problem.formulation.user_variables.values(self._user_variables)
        vars(self)["notes"] = (*remarks(problem, point_of(self)), *self.notes)

    @property
    def history(self) -> DataFrame:
        """Return a row for each step of an iterative method, with the objective after it."""
        return frame(self._steps, Step._fields).rename_axis("iteration")

    @property
    def checks(self) -> DataFrame:
        """Return a row for each independent check of the answer, with its outcome."""
        return frame(self._checks, Check._fields)

    @property
    def constraints(self) -> DataFrame:
        """Return a row for each equality or inequality in the scenario's constraints.

        `slack` is the room that is left, in the rule's own units, and `binds` says that none is.
        `shadow_price` is how much the objective improves for each unit by which the rule is
        loosened. It is NaN for a binding rule on whole numbers, or at a point that is no optimum.
        """
        return frame(self._constraint_rows, ConstraintRow._fields)

    def to_frame(self) -> DataFrame:
        """Make a table with a row for each user.

        Returns
        -------
        pandas.DataFrame
            The columns are user, power, snr, error, rate, served, two_term_rate, bits and
            blocklength, in the units of the attributes with those names.

        Examples
        --------
        >>> result = fbl.solve(fbl.Scenario([0.5, 2.0], 1e-5, 10, 200), "waterfill")
        >>> result.to_frame()[["user", "power", "served"]]
          user  power  served
        0    0   4.25    True
        1    1   5.75    True
        """
        columns = {name: getattr(self, name) for name in BY_USER}
        return frame({"user": self.scenario.labels, **columns})

    def plot(self, quantity: str = "power", ax: Any = None) -> Any:
        """Draw one quantity for each user.

        Parameters
        ----------
        quantity : str, default "power"
            "power", "error", "snr", "rate", "two_term_rate", "bits" or "blocklength". Errors are
            drawn with their caps on a logarithmic axis, and the others as bars.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If `quantity` is none of those names.

        Examples
        --------
        >>> result = fbl.solve(fbl.Scenario([0.5, 2.0], 1e-5, 10, 200), "waterfill")
        >>> result.plot("bits").figure.savefig("bits.pdf")
        """
        from fblmodel.results.allocation_plot import plot_allocation

        return plot_allocation(self, quantity, ax)

    def certify(self) -> DataFrame:
        """Compare each served user's packet with what codes are proven to carry.

        The rates in a result are approximations. The random-coding bound says what some code
        carries, and the sphere-packing bound what no code exceeds. Both are for the complex AWGN
        channel and the average error, with no codeword above the user's energy.

        Returns
        -------
        pandas.DataFrame
            A row for each served user, in bits a packet. `reported_bits` come from `rate`, and
            `two_term_bits` are `bits`. `achievable_bits` and `converse_bits` are the two bounds,
            or NaN where one does not apply, and `safe_bits` is the first rounded down.
            `payload_bits` is what a rule asks for, or NaN. The `verdict` on that payload, or else
            on the reported bits, is "achievable", "impossible" or "open". `assumes` lists what the
            row rests on.

        Examples
        --------
        >>> result = fbl.solve(fbl.Scenario([0.5, 2.0], 1e-5, 10, 200), "waterfill-minmax")
        >>> result.certify()[["user", "safe_bits", "verdict"]]
          user  safe_bits     verdict
        0    0      254.0  achievable
        1    1      649.0        open
        """
        from fblmodel.results.certificate import CertificateRow, certificate_rows

        rows = list(certificate_rows(Problem(self.scenario), point_of(self)))
        return frame(rows, CertificateRow._fields)

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain values that JSON can hold.

        Returns
        -------
        dict
            The attributes by name, with the users' `names` in place of the scenario. Arrays and
            tables become lists, and NaN and infinity become None.

        Examples
        --------
        >>> result = fbl.solve(fbl.Scenario([0.5, 2.0], 1e-5, 10, 200), "waterfill")
        >>> result.to_dict()["served"]
        [True, True]
        """
        fields = {name: getattr(self, name) for name in (*FIGURES, "method", "solvers", "notes")}
        fields |= {"values": self.values} if self.values else {}
        tables: dict[str, Sequence[Any]] = {
            "history": self._steps,
            "checks": self._checks,
            "constraints": self._constraint_rows,
        }
        records = {name: [row._asdict() for row in rows] for name, rows in tables.items()}
        return dict(plain({"names": self.scenario.labels, **fields, **records}))

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self, self._constraint_rows, self._checks)

    @cached_property
    def _constraint_rows(self) -> list[ConstraintRow]:
        return constraint_rows(Problem(self.scenario), point_of(self), self._free)


def result_of(problem: Problem, method: str, answer: Solution) -> Result:
    """Return the public `Result` for a method's solution."""
    return Result(
        problem.scenario,
        answer.point.power,
        answer.point.error,
        method,
        answer.solvers,
        answer.status.value,
        answer.bound if problem.sense > 0 else None,
        answer.notes,
        answer.steps,
        answer.checks,
        answer.free,
        answer.bound,
        answer.point.blocklength,
        answer.point.user_variables,
    )


def point_of(result: Result) -> Allocation:
    """Return a result's decisions as the `Allocation` that the methods work with."""
    return Allocation(
        result.power, result.error, result.blocklength.astype(float), result._user_variables
    )


def as_text(result: Result, *, dbm: bool = False, bits: bool = False) -> str:
    """Return the printed form of a result, optionally with powers in dBm and rates in bits."""
    return display.as_text(result, result._constraint_rows, result._checks, dbm, bits)
