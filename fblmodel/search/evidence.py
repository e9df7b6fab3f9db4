"""The stopping rule of a multistart: few starts where they agree, and more where they do not.

The end of each start goes in. The rule says when the best optimum has been seen often enough.
"""

import math
from dataclasses import dataclass, field

from fblmodel.model.standard_form import Evaluation
from fblmodel.tolerances import BINDING

# Each start that ends elsewhere shows another basin, and calls for this many more at the best.
FOR_EACH_RIVAL = 3
_RISK = 0.02  # that all starts miss the optimum; halving it takes about a fifth more starts


@dataclass
class Evidence:
    """The optima that distinct starts have reached."""

    ends: list[Evaluation] = field(default_factory=list)

    def agreeing(self, best: Evaluation | None = None) -> int:
        """Count the starts that reached this optimum, or else the best one among them."""
        if not self.ends:
            return 0
        best = best or max(self.ends, key=lambda end: end.sure_score)
        return sum(is_same_optimum(end, best) for end in self.ends)

    @property
    def rivals(self) -> int:
        """The number of starts that reached a poorer optimum."""
        return len(self.ends) - self.agreeing()

    def sufficient(self, hits: int) -> int:
        """Return how many starts would find an optimum that so many of these have reached."""
        chance = (hits + 1) / (len(self.ends) + 2)  # by Laplace's rule of succession
        return math.ceil(math.log(_RISK) / math.log(1 - chance))

    def is_convincing(self, unanimous: int) -> bool:
        """Say whether to stop. That takes `unanimous` starts if none of them disagrees."""
        return self.agreeing() >= unanimous + FOR_EACH_RIVAL * self.rivals


def is_same_optimum(end: Evaluation, reference: Evaluation) -> bool:
    """Say whether two scores differ by no more than a solver's tolerance explains."""
    score = end.score
    return bool(
        score == reference.score or abs(score - reference.score) <= BINDING * reference.size
    )
