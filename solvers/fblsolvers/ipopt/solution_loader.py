"""The loaders through which Pyomo reads IPOPT's last iterate and its multipliers."""

from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.core.base.suffix import active_import_suffix_generator

from fblsolvers.ipopt.live_model import LastIterate


class IterateLoader(SolutionLoader):  # type: ignore[misc]
    """Gives Pyomo the values and multipliers of one iterate."""

    def __init__(self, model: Any, iterate: LastIterate) -> None:
        self._pyomo_model = model
        self._iterate = iterate

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Any = None) -> Any:
        return self._by_variable(self._iterate.values, vars_to_load)

    def get_reduced_costs(self, vars_to_load: Any = None) -> Any:
        return self._by_variable(self._iterate.reduced_costs, vars_to_load)

    def get_duals(self, cons_to_load: Any = None) -> Any:
        return dict(_select(self._iterate.duals, cons_to_load))

    def bound_multipliers(self) -> dict[str, Any]:
        """Split the reduced costs by suffix, since CasADi gives only the net of two bounds."""
        lower, upper = ComponentMap(), ComponentMap()
        for variable, cost in self.get_reduced_costs().items():
            presses_down = cost * self._iterate.sense > 0
            if variable.has_lb():
                lower[variable] = cost if presses_down else 0.0
            if variable.has_ub():
                upper[variable] = 0.0 if presses_down else cost
        return {"ipopt_zL_out": lower, "ipopt_zU_out": upper}

    def load_import_suffixes(self) -> None:
        super().load_import_suffixes()
        multipliers = self.bound_multipliers()
        for name, suffix in active_import_suffix_generator(self._pyomo_model):
            suffix.update(multipliers.get(name, {}))

    def _by_variable(self, numbers: list[float], keys: Any) -> Any:
        return _select(ComponentMap(zip(self._iterate.variables, numbers, strict=True)), keys)


class EmptyLoader(NoSolutionSolutionLoader):  # type: ignore[misc]
    """Stands in for the loader after a solve without a point."""

    def load_import_suffixes(self) -> None:
        """Load nothing. The classic interface asks even after a failure."""


def _select(values: Any, keys: Any) -> Any:
    return values if keys is None else ComponentMap((key, values[key]) for key in keys)
