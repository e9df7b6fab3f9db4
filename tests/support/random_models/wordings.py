"""One model in other words: scripts that differ in form, and that have the same optimum.

A `Problem` goes in. A `Wording` comes out, which holds a script and the way back from its answer
to the plain variables. The devices in `DEVICES` combine at random.
"""

import re
from dataclasses import dataclass

import numpy as np

DEVICES = (
    "huge bound",
    "units",
    "parameters",
    "logarithm",
    "complement",
    "epigraph",
    "big-M",
    "mirror",
    "copy",
)
DEVICE_SHARE = 0.35  # more would combine more devices, and make a fault harder to trace
HUGE = 1e15
MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}
NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d+)?(?:e[-+]?\d+)?(?![\w.])")


@dataclass
class Wording:
    devices: list  # those that left a mark on the script
    statement: str  # a script that leaves the model in `model`
    copying: str  # a script that replaces `model` by a copy, or nothing
    factors: dict  # each variable of the script is the plain one times its factor
    bounds: dict  # the (low, high) that the script declares for each variable
    objective_factor: float

    @property
    def source(self):
        return f"{self.statement}\n{self.copying}".strip()

    def build(self, fbl, copied=True):
        scope = {"fbl": fbl, "np": np}
        exec(self.source if copied else self.statement, scope)
        return scope["model"]

    def plain_point(self, values):
        # Adding 0 turns a mirrored −0 into 0, at which an error is 1 and not 0.
        return {
            name: np.asarray(values[name]).item() / factor + 0.0
            for name, factor in self.factors.items()
        }

    def outside(self, values):
        """Return the names of the variables that leave their declared bounds by any amount."""
        return [
            name for name, (low, high) in self.bounds.items() if not low <= values[name] <= high
        ]


def times(factor, formula):
    if factor == 1:
        return formula
    return f"-({formula})" if factor == -1 else f"{factor!r} * ({formula})"


class Writer:
    def __init__(self, devices, rng):
        self.devices, self.rng = devices, rng
        self.used = set()
        self.declarations, self.rules = [], []
        self.parameters, self.factors, self.bounds = {}, {}, {}

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def uses(self, device, share=0.7):
        """Decide whether to use a device at one place where it would fit."""
        if device in self.devices and self.rng.random() < share:
            self.used.add(device)
            return True
        return False

    def factor(self, has_unit=True):
        """Return a unit times a sign, each of which may be 1."""
        unit = float(f"1e{self.rng.integers(-15, 16)}") if has_unit and self.uses("units") else 1
        return -unit if self.uses("mirror", 0.5) else unit

    def parameter(self, number):
        name = f"p{len(self.parameters)}"
        self.parameters[name] = float(number)
        return name

    def with_parameters(self, formula):
        def replacement(match):
            is_exponent = formula[: match.start()].endswith("** ")
            is_chosen = self.uses("parameters", 0.8 if is_exponent else 0.3)
            return self.parameter(match[0]) if is_chosen else match[0]

        return NUMBER.sub(replacement, formula)

    def declare(self, variable):
        """Declare a variable under the name `raw_…`, and its plain value under its own name."""
        name, factor = variable.name, self.factor(has_unit=not variable.is_whole)
        self.factors[name] = factor
        raw = name if factor == 1 else f"raw_{name}"
        fields = [f'"{name}"']
        if variable.kind == "complex":
            self.rules.append(f"abs({raw}) ** 2 <= {(variable.high * factor) ** 2!r}")
        else:
            self.bounds[name] = self.hold_in_range(variable, raw, factor)
            ends = zip(("low", "high"), self.bounds[name], strict=True)
            fields += [f"{end}={bound!r}" for end, bound in ends if np.isfinite(bound)]
        if variable.kind != "real":
            fields.append(f'kind="{"integer" if variable.is_whole else variable.kind}"')
        self.declarations.append(f"{raw} = fbl.Variable({', '.join(fields)})")
        if factor != 1:
            self.declarations.append(f"{name} = {raw} / {factor!r}")

    def hold_in_range(self, variable, raw, factor):
        """Return the bounds to declare, and add rules for the ends that those leave open."""
        low, high = variable.low * factor, variable.high * factor
        is_huge = variable.kind != "switch" and self.uses("huge bound")
        if variable.has_bounds and not is_huge:
            return min(low, high), max(low, high)
        far = max(HUGE, 1e3 * abs(high)) if is_huge else np.inf
        if variable.low < 0:
            both_ends = [f"{raw} <= {abs(high)!r}", f"{raw} >= {-abs(high)!r}"]
            self.rules += self.pick(both_ends, [f"abs({raw}) <= {abs(high)!r}"])
            return -far, far
        self.rules.append(f"{raw} {'<=' if factor > 0 else '>='} {high!r}")
        return (low, far) if factor > 0 else (-far, low)

    def rescaled(self, rule):
        """Return the rule in logarithms or on 1 − error, where that keeps the same points."""
        side, relation, limit = rule.side, rule.relation, rule.limit
        drift = abs(1 - (1 - limit) - limit)
        keeps_cap = drift <= (0 if relation == "==" else 1e-10 * limit)
        if rule.is_error and keeps_cap and self.uses("complement"):
            return rule._replace(side=f"1 - {side}", relation=MIRRORED[relation], limit=1 - limit)
        # A term may be 0, where it has no logarithm. That is harmless only if the rule forbids it.
        has_logarithm = rule.is_error or (relation != "<=" and rule.when is None)
        if has_logarithm and self.uses("logarithm"):
            name = self.pick("log", "log10")
            level = float(getattr(np, name)(limit))
            return rule._replace(side=f"np.{name}({side})", limit=level, worst_miss=abs(level) + 1)
        return rule

    def switched(self, rule):
        """Return the two sides of a switched rule, with a big-M or with a product."""
        if self.uses("big-M", 1):
            big = max(rule.worst_miss, self.pick(0, 1e4, 1e6, 1e9))
            sign = "+" if rule.relation == "<=" else "-"
            return rule.side, f"{rule.limit!r} {sign} {big!r} * (1 - {rule.when})"
        self.used.add("product")
        return self.pick(
            (f"{rule.when} * ({rule.side})", f"{rule.limit!r} * {rule.when}"),
            (f"{rule.when} * ({rule.side} - {rule.limit!r})", "0"),
        )

    def state(self, rule):
        rule = self.rescaled(rule)
        sides = self.switched(rule) if rule.when else (rule.side, repr(rule.limit))
        factor = self.factor()
        left, right = (self.with_parameters(times(factor, side)) for side in sides)
        relation = rule.relation if factor > 0 else MIRRORED[rule.relation]
        self.rules.append(f"{left} {relation} {right}")

    def goal(self, problem, factor):
        formula = self.with_parameters(times(factor, problem.objective))
        if "copy" in self.devices and not self.parameters:
            formula = f"{self.parameter(1)} * ({formula})"  # a copy needs something to change
        maximises = problem.sense * factor > 0
        if self.uses("epigraph", 1):
            self.declarations.append('level = fbl.Variable("level")')
            self.rules.append(f"{formula} {'>=' if maximises else '<='} level")
            formula = "level"
        return f"fbl.{'Maximize' if maximises else 'Minimize'}({formula})"

    def copying(self):
        """Return lines that copy the model, and then spoil the parameters of the original."""
        if not self.uses("copy", 1):
            return []
        module, copier = self.pick(
            ("copy", "copy.deepcopy((model, originals))"),
            ("pickle", "pickle.loads(pickle.dumps((model, originals)))"),
        )
        lines = [
            f"import {module}",
            f"originals = [{', '.join(self.parameters)}]",
            "right_values = [float(original.value) for original in originals]",
        ]
        spoil = ["for original in originals:", "    original.value = 2 * original.value + 1"]
        mend = [
            "for twin, value in zip(twins, right_values):",
            "    twin.value = value",
        ]
        copy = [f"model, twins = {copier}"]
        return lines + self.pick(copy + spoil, spoil + copy + mend + spoil)

    def write(self, problem):
        for rule in problem.rules:
            self.state(rule)
        for variable in problem.variables:
            self.declare(variable)
        factor = self.factor()
        goal = self.goal(problem, factor)
        data = self.parameters.items()
        lines = [
            *self.declarations,
            *(f'{name} = fbl.Parameter("{name}", {value!r})' for name, value in data),
            "rules = [",
            *(f"    {rule}," for rule in self.rules),
            "]",
            f"model = fbl.Model({goal}, rules)",
        ]
        statement, copying = "\n".join(lines), "\n".join(self.copying())
        return Wording(sorted(self.used), statement, copying, self.factors, self.bounds, factor)


def wording(problem, seed, index, number, allowed=DEVICES):
    """Return one wording of model `index`. Number 0 is the plain one, and all others differ."""
    rng = np.random.default_rng([seed, index, number, 1])
    for _ in range(20):  # the devices that are drawn may not fit this model
        devices = [device for device in allowed if number and rng.random() < DEVICE_SHARE]
        written = Writer(devices, rng).write(problem)
        if set(written.devices) & set(devices) or not number:
            break
    return written
