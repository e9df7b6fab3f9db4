"""The kernel: a branch and bound in Numba that proves the optimum of the paper's problem.

`optimum` is the entry. `z_search` searches over the largest error, `branching` over the SNRs at one
such error, and `dual` bounds each node. docs/kernel.md argues why the bounds are valid.
"""
