"""Constraints: a rule is traced once, and the trace is applied to each modelling layer."""
