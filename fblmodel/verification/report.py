"""Group the findings of a verification by check, and report the worst case of each."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from fblmodel.helpers.escaping import printable
from fblmodel.results.tables import frame, html_table, html_text, plain, text_table

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Finding:
    """A finding is one measurement on one scenario."""

    check: str
    value: float | None  # None if the check could not run
    tolerance: float = 0.0
    if_over: str = "failed"  # or an outcome that does not fail the report
    code: str = ""  # reproduces the measurement
    detail: str = ""


class CheckRow(NamedTuple):
    """Each check has one such row in a report, which sums up all its findings."""

    check: str
    outcome: str  # passed, failed, gap, known fault (of the printed theorem) or skipped
    cases: int
    over_tolerance: int
    skipped: int
    worst: float
    tolerance: float
    detail: str
    counterexample: str


class Report:
    """The outcome of `verify`. Print it to see each check and the verdict.

    Attributes
    ----------
    passed : bool
        False if any check failed. A skipped check is no failure, and nor is a gap, which means that
        a local solver or a method fell short of the best answer.
    counterexample : str or None
        Python code that reproduces the worst failure, or None if there is none.

    Notes
    -----
    The report on an `allocation` passes only if that is proven optimal in every draw that has a
    feasible point, and there is at least one such draw. It also has `counts`, the number of draws
    with each outcome; `mean_gap` and `worst_gap`, the relative shortfalls from the optimum; and
    ``plot(ax=None)``, which draws their distribution. Its table has a row for each draw.

    Examples
    --------
    >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
    >>> report = fbl.verify(cell, thorough=0, error_solvers=["clarabel"])
    >>> report.passed, report.counterexample
    (True, None)
    """

    # Only the report on an allocation has these.
    counts: dict[str, int]
    mean_gap: float
    worst_gap: float

    def __init__(self, findings: Iterable[Finding]) -> None:
        groups: dict[str, list[Finding]] = {}
        for finding in findings:
            groups.setdefault(finding.check, []).append(finding)
        self._rows = [_summarise(group) for group in groups.values()]
        failed = [row for row in self._rows if row.outcome == "failed"]
        self.passed = not failed
        worst = max(failed, key=lambda row: row.worst / row.tolerance, default=None)
        self.counterexample = worst.counterexample if worst else None

    def to_frame(self) -> "DataFrame":
        """Make a table with a row for each check.

        Returns
        -------
        pandas.DataFrame
            Each check's outcome, its numbers of cases, its worst disagreement beside the
            tolerance, and code that reproduces a disagreement above the tolerance.
        """
        return frame(self._rows, CheckRow._fields)

    def to_dict(self) -> dict[str, Any]:
        """Convert the report to plain values that JSON can hold.

        Returns
        -------
        dict
            `passed`, `counterexample`, and the rows of `to_frame` as `checks`. NaN and infinity
            become None.
        """
        checks = plain([row._asdict() for row in self._rows])
        return {"passed": self.passed, "counterexample": self.counterexample, "checks": checks}

    def __repr__(self) -> str:
        lines = [text_table(self._table()), "", *map(printable, self._remarks())]
        return "\n".join([*lines, "", self.counterexample] if self.counterexample else lines)

    def _repr_html_(self) -> str:
        code = "\n".join(map(html_text, (self.counterexample or "").splitlines()))
        remarks = "<br>".join(map(html_text, self._remarks()))
        return f"{html_table(self._table())}<p>{remarks}</p><pre>{code}</pre>"

    def _table(self) -> list[list[str]]:
        """Return the cells of the printed table, with the header first."""
        table = [["check", "outcome", "cases", "over", "worst", "tolerance"]]
        for row in self._rows:
            numbers = [f"{row.worst:.1e}", f"{row.tolerance:.0e}"] if row.cases else ["", ""]
            counts = str(row.cases), str(row.over_tolerance)
            table.append([row.check, row.outcome, *counts, *numbers])
        return table

    def _remarks(self) -> list[str]:
        """Return the lines under the table, which end with the conclusion."""
        skipped = sum(row.outcome == "skipped" for row in self._rows)
        proviso = f", but {skipped} of the checks could not run" if skipped else ""
        conclusion = (
            f"PASSED{proviso}. A gap is a shortfall from the best, not a fault."
            if self.passed
            else "FAILED. The worst counterexample, to paste and run:"
        )
        return [*(f"{row.check}: {row.detail}" for row in self._rows if row.detail), conclusion]


def _summarise(group: list[Finding]) -> CheckRow:
    """Return the row for one check's findings. A failure outranks any gap as its worst case."""
    measured = [(finding.value, finding) for finding in group if finding.value is not None]
    skipped = [finding for finding in group if finding.value is None]
    remark = f"{len(skipped)} skipped: {skipped[0].detail}" if skipped else ""
    if not measured:
        nan = float("nan")
        return CheckRow(group[0].check, "skipped", 0, 0, len(skipped), nan, nan, remark, "")
    over = [(value, f) for value, f in measured if not value <= f.tolerance]
    faults = [pair for pair in over if pair[1].if_over == "failed"]
    value, worst = max(faults or over or measured, key=lambda pair: pair[0])
    outcome, code = (worst.if_over, worst.code) if over else ("passed", "")
    counts = len(measured), len(over), len(skipped)
    return CheckRow(
        worst.check, outcome, *counts, value, worst.tolerance, worst.detail or remark, code
    )
