"""Send answers to standard output, and everything else to standard error."""

import json
import sys
from contextlib import AbstractContextManager, redirect_stdout
from typing import Any

from fblmodel.helpers.escaping import printable


def tell(message: str) -> None:
    """Print a message to standard error, with its control characters spelt out."""
    print(printable(message), file=sys.stderr)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def chatter_to_stderr() -> AbstractContextManager[Any]:
    """Return a context that keeps what solvers and users' functions print out of the answer."""
    return redirect_stdout(sys.stderr)
