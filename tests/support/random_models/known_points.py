"""The best known point of each random model, kept on disk from one run to the next."""

import ast
import hashlib
import os

from .rival import best_of, rank, rival

WORTH_POLISHING = 1e-6  # an answer that beats the known point by this share may replace it


def _path(folder, problem):
    """Return a file named for the model itself, so that a new grammar finds no stale point."""
    return folder / f"{hashlib.sha256(repr(problem).encode()).hexdigest()[:24]}.txt"


def _save(path, point):
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}")
    draft.write_text(repr(point))
    draft.replace(path)


def best_known(problem, answers, folder=None):
    """Return the best strictly feasible point from the rival, the answers and earlier runs.

    An answer counts only once it is strictly feasible, which SLSQP may make it. So all wordings of
    a model must reach the best answer of any, and none of them lends the others a tolerance.
    """
    path = folder and _path(folder, problem)
    stored = ast.literal_eval(path.read_text()) if path and path.exists() else None
    known = stored or rival(problem)
    for answer in answers:
        gain = problem.shortfall(problem.value(known), problem.value(answer))
        if gain > WORTH_POLISHING and not problem.broken(answer):
            known = min(known, best_of(problem, [answer]), key=lambda point: rank(problem, point))
    if path and known != stored:
        _save(path, known)
    return known
