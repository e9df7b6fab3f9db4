"""The public import path of `opaque`, which makes one Pyomo node of a long formula."""

from fblsolvers.ipopt.translation import opaque

__all__ = ["opaque"]
