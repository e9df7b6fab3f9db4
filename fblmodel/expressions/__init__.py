"""Expressions: typed nodes, the table of atoms, and what can be computed from them."""
