"""A Python function inside a CasADi expression, whose results count as constants in a slope.

With it, a function that CasADi lacks is written as its Taylor form about the point of evaluation.
"""

from collections.abc import Callable, Sequence
from typing import Any

import casadi
import numpy as np

from fblsolvers.ipopt.arrays import FloatArray


class FrozenFunction(casadi.Callback):  # type: ignore[misc]
    """`function` takes a flat array of `size` numbers, and returns arrays of these `sizes`."""

    def __init__(
        self, function: Callable[[FloatArray], Sequence[Any]], size: int, sizes: list[int]
    ) -> None:
        super().__init__()
        self._function, self._size, self._sizes = function, size, sizes
        self.construct("frozen", {"is_diff_in": [False], "is_diff_out": [False] * len(sizes)})

    def get_n_out(self) -> int:
        return len(self._sizes)

    def get_sparsity_in(self, _index: int) -> Any:
        return casadi.Sparsity.dense(self._size)

    def get_sparsity_out(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._sizes[index])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Any, outputs: Any) -> int:
        # CasADi may give an output the memory of the input.
        results = self._function(np.frombuffer(inputs[0]).copy())
        for output, result in zip(outputs, results, strict=True):
            if output is not None:
                np.frombuffer(output)[:] = np.ravel(result)
        return 0

    def has_forward(self, _count: int) -> bool:
        return True

    has_reverse = has_forward

    def get_forward(self, count: int, name: str, *names_and_options: Any) -> Any:
        return self._no_slopes(name, [self._size], self._sizes, count, names_and_options)

    def get_reverse(self, count: int, name: str, *names_and_options: Any) -> Any:
        return self._no_slopes(name, self._sizes, [self._size], count, names_and_options)

    def _no_slopes(
        self, name: str, seeds: list[int], results: list[int], count: int, rest: Any
    ) -> Any:
        """Return a derivative in `count` directions that is 0, and reads none of its inputs."""
        shapes = [(size, 1) for size in (self._size, *self._sizes)]
        shapes += [(size, count) for size in seeds]
        inputs = [casadi.MX.sym("unused", casadi.Sparsity(*shape)) for shape in shapes]
        return casadi.Function(name, inputs, [casadi.MX(size, count) for size in results], *rest)
