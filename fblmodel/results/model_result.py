"""`ModelResult` holds what `solve` returns for a `Model`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from fblmodel.errors import InputError
from fblmodel.methods.general_model.searches import fit
from fblmodel.methods.solution import Check, ModelStep, Solution
from fblmodel.model.evaluated_point import numbered
from fblmodel.model.instance import Instance
from fblmodel.results import display
from fblmodel.results.remarks import slacks_and_prices
from fblmodel.results.tables import TextRows, frame, plain

if TYPE_CHECKING:
    from pandas import DataFrame


class RelationRow(NamedTuple):
    """Each equality or inequality of a model has one such row in `ModelResult.constraints`."""

    constraint: str
    element: int  # its place among that constraint's relations, row by row
    slack: float
    binds: bool
    shadow_price: float


class ModelResult:
    """The answer that `solve` gives for a `Model`.

    Attributes
    ----------
    values : dict
        Each variable's value by its name, in its shape. Variables that were held are among them.
    objective : float
        The objective, in your own units and sign.
    metrics : dict
        The value of each of the model's metrics.
    status : str
        "optimal" with a proof, and "converged" for a local optimum or for your own function's
        point. "stalled" marks a plateau, or an alternation that ended at no optimum. Otherwise it
        is "iteration_limit" or "time_limit".
    bound : float or None
        What no feasible point can beat, or None without a proof.
    starts, agreeing : int
        How many starts were tried, and how many distinct ones reached the best optimum.
    notes : tuple of str
        Remarks in words.
    constraints, checks, history : pandas.DataFrame
        The slack and shadow price of each relation, the cross-checks, and the objective after
        each step.
    model : Model
        The model that was solved.
    method, solver : str
        The names of the method and of the solver that it used.

    Examples
    --------
    >>> power = fbl.Variable("power", shape=2, low=0)
    >>> capacity = np.log1p(np.array([1.0, 2.0]) * power).sum()
    >>> result = fbl.solve(fbl.Model(fbl.Maximize(capacity), [power.sum() <= 10]))
    >>> result.values["power"].round(2)
    array([4.75, 5.25])
    >>> result.constraints["binds"].tolist()
    [True]
    """

    def __init__(self, instance: Instance, method: str, solution: Solution) -> None:
        self._instance, self._solution = instance, solution
        self._evaluation = instance.stated.evaluate(solution.point)
        self.model, self.method = instance.model, method
        self.solver = solution.solvers.get("local") or self._solver_names()
        self.values = instance.values(solution.point)
        self.objective = float(self._evaluation.objective)
        self.metrics = {name: float(x) for name, x in instance.metrics(solution.point).items()}
        self.status, self.bound = solution.status.value, solution.bound
        self.notes, self._cautions = (*solution.notes, *solution.cautions), solution.cautions
        self.starts, self.agreeing = solution.starts, solution.agreeing

    def value(self, expression: Any) -> Any:
        """Evaluate an expression at the answer.

        Parameters
        ----------
        expression : expression
            A formula in the model's variables and parameters. It need not be part of the model.

        Returns
        -------
        float or numpy.ndarray
            Its value, in the expression's shape.

        Examples
        --------
        >>> power = fbl.Variable("power", low=0)
        >>> result = fbl.solve(fbl.Model(fbl.Minimize(power), [power >= 2]))
        >>> print(f"{result.value(power**2):.3f}")
        4.000
        """
        return self._instance.value(expression, self._solution.point)

    @property
    def history(self) -> "DataFrame":
        """Return the objective after each descent from a start, or each block's step."""
        return frame(self._solution.steps, ModelStep._fields)

    def plot(self, ax: Any = None) -> Any:
        """Plot the objective after each step of `history`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. The default is those of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the plot.

        Raises
        ------
        InputError
            If no solver ran, so that there is no history.
        """
        from fblmodel.results.convergence_plot import plot_history

        if not (steps := self._solution.steps):
            raise InputError("No solver ran for this result, so it has no history to plot.")
        return plot_history(steps, self._instance.stated.is_error_like, ax)

    @property
    def constraints(self) -> "DataFrame":
        """Return a row for each relation, with its slack and shadow price in its units."""
        return frame(self._rows, RelationRow._fields)

    @property
    def checks(self) -> "DataFrame":
        """Return a table with a row for each cross-check."""
        return frame(self._solution.checks, Check._fields)

    def to_frame(self) -> "DataFrame":
        """Make a table of the variables.

        Returns
        -------
        pandas.DataFrame
            A row for each element of each variable, with the columns `variable` and `value`.
        """
        return frame(list(display.elements(self.values)), ["variable", "value"])

    def to_dict(self) -> dict[str, Any]:
        """Convert the answer to plain values that strict JSON can hold.

        Returns
        -------
        dict
            The attributes by name, without `model` and `history`. A table becomes a list of its
            rows, and a complex value has two parts.
        """
        names = ("values", "objective", "status", "bound", "method", "solver", "starts", "agreeing")
        fields = {name: getattr(self, name) for name in (*names, "notes", "metrics")}
        fields["constraints"] = [row._asdict() for row in self._rows]
        fields["checks"] = [check._asdict() for check in self._solution.checks]
        return dict(plain(fields))

    def __repr__(self) -> str:
        return display.text_page(self._tables(), self._summary())

    def _repr_html_(self) -> str:
        return display.html_page(self._tables(), self._summary())

    @cached_property
    def _rows(self) -> list[RelationRow]:
        point, free = self._solution.point, self._solution.free
        # The prices concern the variables that were optimised, with all others as they are.
        instance = self._instance.holding(
            {x.key: point[x.key] for x in self._instance.free if x.key not in free}
        )
        relations = instance.stated.rows
        states = slacks_and_prices(
            relations, self._evaluation, lambda: fit(instance, instance.stated, point)
        )
        pairs = zip(numbered(relations), states, strict=True)
        return [RelationRow(name, element, *figures) for (name, element), figures in pairs]

    def _tables(self) -> list[TextRows]:
        rows = [(name, str(element), *figures) for name, element, *figures in self._rows]
        metrics = [["metric", "value"], *([name, f"{x:.7g}"] for name, x in self.metrics.items())]
        values = display.values_table(self.values)
        tables = values, metrics, display.constraint_table(rows, "element")
        return [display.shortened(table) for table in tables if table[1:]]

    def _summary(self) -> display.Summary:
        sense, solvers = self.model.objective.sense, self._solver_names()
        lines = [
            ("objective", f"{self.objective:.8g} ({'maximised' if sense > 0 else 'minimised'})"),
            ("status", display.status_text(self, sense)),
            ("method", f"{self.method} ({solvers})" if solvers else self.method),
        ]
        if "local" in self._solution.solvers:
            reached = f"{self.agreeing} of {self.starts} reached the best optimum"
            free = (x for x in self._instance.free if x.key in self._solution.free)
            if any(variable.kind == "integer" for variable in free):
                reached += ", with the integers taken as real numbers"
            lines.append(("starts", reached))
        return [*lines, *display.closing_lines(self._solution.checks, self.notes)]

    def _solver_names(self) -> str:
        return ", ".join(dict.fromkeys(self._solution.solvers.values()))
