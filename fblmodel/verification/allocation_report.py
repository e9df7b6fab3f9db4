"""Summarise how a user's allocation compares with the optimum over many draws.

A comparison for each draw goes in. Counts, gaps and the worst counterexample come out.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fblmodel.results.tables import frame, plain
from fblmodel.verification.allocations import DrawComparison
from fblmodel.verification.report import Report

if TYPE_CHECKING:
    from pandas import DataFrame

_OUTCOMES = {
    "optimal": "within the tolerance of the proven optimum",
    "short": "feasible, and beaten by more than the tolerance",
    "infeasible": "no feasible allocation was given, though one exists",
    "unproven": "no proof within the time limit",
    "impossible": "no allocation is feasible, so these do not count",
}
_WITHOUT_PROOF = {
    "matched": "within the tolerance of the best local optimum, or better",
    **{name: _OUTCOMES[name] for name in ("short", "infeasible")},
    "unproven": "the local search found no point, so these do not count",
    "impossible": _OUTCOMES["impossible"],
}
_NO_GAP = 1e-12  # smaller gaps are drawn here


class AllocationReport(Report):
    """This report counts the draws by outcome. A gap is relative to the allocation's objective."""

    def __init__(self, draws: Sequence[DrawComparison], tolerance: float, proof: bool) -> None:
        self._draws, self.tolerance, self.proof = draws, tolerance, proof
        self._meanings = _OUTCOMES if proof else _WITHOUT_PROOF
        outcomes = [draw.outcome for draw in draws]
        self.counts = {name: outcomes.count(name) for name in _OUTCOMES | self._meanings}
        self._gaps = [draw.gap for draw in draws if draw.outcome in ("optimal", "matched", "short")]
        self.mean_gap = float(np.mean(self._gaps)) if self._gaps else np.nan
        self.worst_gap = max(self._gaps, default=np.nan)
        left_out = ("impossible",) if proof else ("impossible", "unproven")
        self.passed = set(outcomes).difference(left_out) == {"optimal" if proof else "matched"}
        faults = [draw for draw in draws if draw.counterexample]
        self._worst = max(
            faults, key=lambda draw: np.nan_to_num(draw.gap, nan=np.inf), default=None
        )
        self.counterexample = self._worst.counterexample if self._worst else None

    def to_frame(self) -> "DataFrame":
        """Return a table with a row for each draw."""
        return frame(self._draws, DrawComparison._fields).rename_axis("draw")

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain values that JSON can hold, with a record for each draw."""
        names = ("passed", "counts", "mean_gap", "worst_gap", "tolerance", "counterexample")
        draws = [draw._replace(counterexample="")._asdict() for draw in self._draws]
        return dict(
            plain(
                {name: getattr(self, name) for name in names}
                | {"proof": self.proof, "draws": draws}
            )
        )

    def plot(self, ax: Any = None) -> Any:
        """Plot the share of draws within each gap of the optimum, and return the axes."""
        from fblmodel.results.plotting import panels

        ax = panels()[0] if ax is None else ax
        compared = len(self._gaps) + self.counts["infeasible"]
        gaps = np.sort(np.clip(self._gaps, _NO_GAP, None))
        end = 3 * max([*gaps[np.isfinite(gaps)], self.tolerance])
        shares = np.arange(len(gaps) + 1) / max(compared, 1)
        ax.step(
            [_NO_GAP / 3, *gaps, end],
            [*shares, shares[-1]],
            where="post",
            color="black",
            label=f"Allocation ({self.counts['infeasible']} infeasible)",
        )
        ax.axvline(self.tolerance, color="0.5", linestyle="--", label="Tolerance")
        ax.set(xscale="log", ylim=(-0.03, 1.03), xlabel="Relative gap to the optimum")
        ax.set_ylabel(f"Share of {compared:,} draws within it")
        ax.legend(fontsize=7)
        return ax

    def _table(self) -> list[list[str]]:
        rows = [[name, str(self.counts[name]), meaning] for name, meaning in self._meanings.items()]
        return [["outcome", "draws", "meaning"], *rows]

    def _remarks(self) -> list[str]:
        lines = []
        if self._gaps:
            lines += [
                f"mean gap {self.mean_gap:.1e}, worst {self.worst_gap:.1e}; "
                f"allowed {self.tolerance:g}",
                "A gap is the distance to the optimum, divided by your own objective. If the "
                "objective is an error probability, both are taken in the logarithm.",
            ]
        reasons = [
            draw.detail for draw in self._draws if draw.outcome == "unproven" and draw.detail
        ]
        lines += reasons[:1]
        if self._worst and self._worst.detail:
            lines.append(f"In the first infeasible draw, {self._worst.detail.rstrip('.')}.")
        if not self.proof:
            lines.append("Nothing is proven: the comparison is with a local optimum (proof=False).")
        if self._worst:
            return [*lines, "FAILED. The worst counterexample, to paste and run:"]
        if self.passed:
            return [*lines, "PASSED." if self.proof else "PASSED, without a proof."]
        if not self.counts["unproven"]:
            return [*lines, "NOT SHOWN. No draw has a feasible allocation, so nothing was tested."]
        return [
            *lines,
            "NOT SHOWN. No draw refutes it, but not every draw has a proof.",
        ]
