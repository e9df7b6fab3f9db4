"""Kinds of rule. Each takes a Writer and gives a list of rules, empty if it does not apply."""

import numpy as np

from .cells import short
from .writer import literal


def payloads(w):
    bits = np.ceil(w.limit(w.served("bits"), ">=")).astype(int).tolist()
    bits = w.pick(bits, bits, min(bits), min(*bits, 32))
    rule = f"{w.served('bits')} >= {literal(bits)}"
    return [w.offer(rule, f"fbl.MinBits({bits}, users={w.on})")]


def exact_payloads(w):
    return [w.rule(w.served("bits"), "==")]


def rate_floors(w):
    rates = w.limit(w.served("rate"), ">=")
    rule = f"{w.served('rate')} >= {literal(rates)}"
    return [w.offer(rule, f"fbl.MinRate({rates}, users={w.on})")]


def one_user(w):
    i, _ = w.pair()
    name = w.pick("bits", "rate", "snr", "power", "error")
    return [w.rule(f"v.{name}[{i}]", "<=", ">=", "==")]


def power_limits(w):
    limit = w.limit("np.max(v.power)", "<=")
    return [w.offer(f"v.power <= {limit}", f"fbl.MaxPower({limit})")]


def weighted_power(w):
    weights = w.weights()
    text = f"{literal(weights)} @ v.power"
    limit = w.limit(text, "<=")
    return [w.offer(f"{text} <= {limit}", f"fbl.MaxWeightedPower({limit}, weights={weights})")]


def total_power(w):
    return [w.rule("v.power.sum()", "<=", "==")]


def power_shapes(w):
    i, j = w.pair()
    text = w.pick(
        "np.sqrt(v.power).sum()",
        "(v.power**2).sum()",
        "sum(v.power**1.5)",
        "np.sum(v.gain * v.power)",
        "np.max(v.power) - np.min(v.power)",
        f"abs(v.power[{i}] - v.power[{j}])",
        f"v.power[{j}] / v.power[{i}]",
        f"v.power[:{max(i, j)}].sum() + {w.share}",
        f"np.maximum(v.power, {w.share}).sum()",
    )
    return [w.rule(text, "<=", "<=", "<=", "==")]


def total_error(w):
    limit = w.limit("v.error.sum()", "<=")
    return [w.offer(f"v.error.sum() <= {limit}", f"fbl.MaxTotalError({limit})")]


def error_shapes(w):
    i, j = w.pair()
    total = w.limit(f"v.error[{i}] + v.error[{j}]", "<=")
    exact = w.limit(f"v.error[{i}] + v.error[{j}]", "==")
    options = (
        f"v.error[{i}] <= {total} - v.error[{j}]",
        f"v.error[{i}] == {exact} - v.error[{j}]",
        f"np.log(v.error[{i}]) <= np.log({total} - v.error[{j}])",
        f"np.prod(1 - v.error) >= 1 - {w.limit('v.error.sum()', '<=')}",
        w.rule("np.sqrt(v.error).sum()", "<="),
        w.rule("np.mean(v.error)", "<=", "=="),
        w.rule("np.max(v.error)", "<="),
        w.rule("np.log1p(-v.error).sum()", ">="),
        w.rule(f"np.log10(v.error[{i}])", "<=", "=="),
        w.rule(f"v.error[{i}] * v.error[{j}]", "<="),
    )
    return [w.pick(*options)]


def error_ratio(w):
    i, j = w.pair()
    ceiling = short(w.v.error[i] * w.pick(1.02, 1.5, 4))
    odds = w.rule(f"v.error[{i}] / ({ceiling} - v.error[{i}])", "==")
    text = f"v.error[{i}] / v.error[{j}]"
    product = f"v.error[{i}] == {w.limit(text, '==')} * v.error[{j}]"
    return [w.pick(odds, product, w.rule(text, "<=", ">=", "=="))]


def rate_ratio(w):
    if len(w.on) < 2:
        return []
    i, j = w.pair()
    text = f"v.rate[{i}] / v.rate[{j}]"
    relation = w.pick("<=", ">=", "==")
    ratio = w.limit(text, relation)
    return [w.pick(f"{text} {relation} {ratio}", f"v.rate[{i}] {relation} {ratio} * v.rate[{j}]")]


def rate_shapes(w):
    i, j = w.pair()
    options = (
        w.rule("v.rate.sum()", "<=", ">=", "=="),
        w.rule("np.std(v.rate)", "<="),
        w.rule("np.var(v.rate)", "<="),
        w.rule("np.max(v.rate)", "<=", ">="),
        w.rule(f"np.min({w.served('rate')})", ">="),
        w.rule(f"abs(v.rate[{i}] - v.rate[{j}])", "<=", ">="),
        w.rule(f"np.log(v.rate[{i}])", "<=", ">="),
        w.rule("np.exp(-v.rate).sum()", "<="),
        w.rule("(v.bits * (1 - v.error)).sum()", ">="),
        w.rule("v.rate.sum() / v.power.sum()", ">="),
        w.rule("v.rate.sum() ** 2 / (v.rate**2).sum()", ">="),
        w.rule(f"v.blocklength[{i}] / v.bits[{i}]", "<="),
    )
    return [w.pick(*options)]


def snr_shapes(w):
    i, _ = w.pair()
    options = (
        w.rule(w.served("snr"), ">="),
        w.rule(f"10 * np.log10(v.snr[{i}])", "<=", ">=", "=="),
        w.rule("np.log2(1 + v.snr).sum()", "<=", ">="),
        w.rule("np.max(v.snr)", "<="),
    )
    return [w.pick(*options)]


def either_or(w):
    i, j = w.pair()
    power = w.v.power[i]
    low, high = short(power * np.array(w.pick((1.1, 2.0), (1.3, 3.0), (0.4, 0.9))))
    floor = w.limit(f"v.bits[{i}]", ">=")
    options = [
        f"(v.power[{i}] - {low}) * (v.power[{i}] - {high}) >= 0",
        f"np.maximum(v.bits[{i}], v.bits[{j}]) >= {floor}",
        f"v.power[{i}] * (v.power[{i}] - {short(0.9 * power)}) >= 0",
        w.rule(f"np.minimum(v.power[{i}], v.power[{j}])", "<="),
    ]
    return [w.pick(*options)]


def admission(w):
    bits = int(w.limit(f"np.min({w.served('bits')})", ">="))
    return [f"v.bits >= {bits} * v.served"]


def served_count(w):
    i, j = w.pair()
    count = len(w.on)
    options = (
        f"v.served.sum() {w.pick('<=', '>=', '==')} {count}",
        f"v.served.sum() >= {max(count - 1, 1)}",
        f"v.served[{i}] == 1",
        f"v.served[{i}] >= v.served[{j}]",
        w.rule(f"(v.power + {w.share} * v.served).sum()", "<="),
    )
    return [w.pick(*options)]


def frame(w):
    if not w.chosen:
        return []
    i = w.pick(*w.chosen)
    j = (i + 1) % w.problem.users
    length = w.v.blocklength
    options = (
        f"v.blocklength.sum() <= {int(length.sum()) + w.pick(0, 3, 40)}",
        f"v.blocklength.sum() == {int(length.sum())}",
        f"v.blocklength[{i}] - v.blocklength[{j}] == {int(length[i] - length[j])}",
        # A whole number that a conversion of units has rounded.
        f"v.blocklength[{i}] == {int(length[i])} * 0.1 * 10",
        w.rule(f"v.blocklength[{i}]", "<=", ">="),
        w.rule("v.power @ v.blocklength", "<="),
    )
    return [w.pick(*options)]


DEMANDS = (payloads, payloads, payloads, exact_payloads, exact_payloads, rate_floors)
KINDS = (
    *(payloads, payloads, exact_payloads, rate_floors, one_user, one_user),
    *(power_limits, weighted_power, total_power, power_shapes, power_shapes, snr_shapes),
    *(total_error, error_shapes, error_shapes, error_ratio),
    *(rate_ratio, rate_shapes, rate_shapes, either_or, admission, served_count, served_count),
)
