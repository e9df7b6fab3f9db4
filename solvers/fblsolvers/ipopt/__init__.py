"""The IPOPT in CasADi's wheel, as a solver for CasADi expressions and for Pyomo models.

`driver` is the one place that runs IPOPT. Two modules prepare its input:

- `array_solver` takes CasADi expressions and plain arrays. Neither it nor the driver imports Pyomo.
- `live_model` reads a Pyomo model before each solve. `pyomo_plugin` offers it as "casadi_ipopt".
"""
