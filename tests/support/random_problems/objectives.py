"""Kinds of objective, all bounded. Each takes a Writer and gives a Goal."""

from typing import NamedTuple

from .cells import short
from .judge import ANY_LOST
from .radio import shannon_sum_rate
from .rules import DEMANDS, admission
from .writer import literal


class Goal(NamedTuple):
    sense: str
    text: str
    named: dict | None = None
    needs: tuple = ()  # kinds of rule, one of which keeps the problem from being trivial


def priorities(w):
    """A factor for the text, and the field that means the same."""
    if w.rng.random() < 0.7:
        return "", {}
    weights = w.weights()
    return f"{literal(weights)} * ", {"priorities": weights}


def tradeoff(w):
    factor, fields = priorities(w)
    weight = w.pick(0.3, 0.5, 0.9, 0.9, 0.99)
    rate = f"({factor}v.rate).sum() / {short(shannon_sum_rate(w.problem), 14)}"
    error = f"np.max(v.error) / {max(w.problem.max_error)}"
    text = f"{weight} * {rate} + (1 - {weight}) * (1 - {error})"
    return Goal("max", text, {"objective": "tradeoff", "weight": weight, **fields})


def named_rate(w):
    factor, fields = priorities(w)
    texts = {
        "sum-rate": f"({factor}v.rate).sum()",
        "throughput": f"({factor}v.rate * (1 - v.error)).sum()",
        "energy-efficiency": f"({factor}v.rate).sum() / (v.power.sum() + {w.share})",
    }
    if w.everyone:
        texts["proportional-fair"] = f"({factor}np.log(v.rate)).sum()"
    name = w.pick(*texts)
    if name == "energy-efficiency":
        fields["circuit_power"] = w.share
    return Goal("max", texts[name], {"objective": name, **fields})


def fairness(w):
    if w.everyone and w.rng.random() < 0.6:
        return Goal("max", "np.min(v.rate)", {"objective": "max-min-rate"})
    rates = w.served("rate")
    options = (
        Goal("max", f"np.min({w.served('bits')})"),
        Goal("max", f"np.sqrt({rates}).sum()"),
        Goal("max", f"np.log2({rates}).mean()"),
        Goal("min", f"(1 / {rates}).sum()"),
        Goal("max", f"v.rate.sum() - {w.number(0.5, 3)} * np.std(v.rate)"),
        Goal("max", f"np.mean(v.rate) - {w.number(0.2, 2)} * np.var(v.rate)"),
    )
    return w.pick(*options)


def own_rate(w):
    i, _ = w.pair()
    price = w.number(0.1, 1.5)
    texts = (
        "v.rate.sum()",
        "v.rate.sum()",
        f"v.rate[{i}]",
        f"{literal(w.weights())} @ v.bits",
        "(v.bits * (1 - v.error)).sum()",
        "v.rate.sum() / v.power.sum()",
        f"v.rate.sum() - {price} * v.power.sum() / {w.share}",
        f"v.rate.sum() - {price} * np.sqrt(v.power / {w.share}).sum()",
        f"v.rate.sum() - {price} * v.served.sum()",
        f"v.rate.sum() - {price} * v.error.sum() / {max(w.problem.max_error)}",
        f"np.minimum(v.rate, {w.number(0.5, 2)}).sum()",
        f"np.clip(v.rate, 0, {w.number(0.5, 2)}).sum() - 0.1 * v.power.sum() / {w.share}",
        "(1 - np.exp(-v.rate)).sum()",
        "np.log1p(v.snr).sum()",
    )
    return Goal("max", w.pick(*texts))


def cost(w):
    energy = {"objective": "min-energy", "circuit_power": w.share}
    options = [
        Goal("min", "v.power.sum()", {"objective": "min-power"}),
        Goal("min", f"((v.power + {w.share}) * v.blocklength).sum()", energy),
        Goal("min", "v.power.sum()"),
        Goal("min", "np.max(v.power)"),
        Goal("min", "(v.power * v.blocklength).sum()"),
        Goal("min", "(v.power**2).sum()"),
        Goal("min", "(v.power @ v.blocklength) / v.bits.sum()"),
        Goal("max", f"(v.bits[{w.on[0]}] + 1) / v.power.sum()"),
    ]
    if w.chosen:
        options += 3 * [Goal("min", "v.blocklength.sum()", {"objective": "min-latency"})]
        options.append(Goal("min", "np.max(v.blocklength)"))
    return w.pick(*options)._replace(needs=DEMANDS)


def reliability(w):
    options = (
        Goal("min", "np.max(v.error)", {"objective": "min-max-error"}),
        Goal("min", "np.max(v.error)"),
        Goal("min", "v.error.sum()"),
        Goal("min", f"{literal(w.weights())} @ v.error"),
        Goal("min", ANY_LOST),
        Goal("min", f"np.log10({w.served('error')}.sum())"),
    )
    return w.pick(*options)._replace(needs=DEMANDS)


def admitted(w):
    text = w.pick(
        "v.served.sum()",
        f"{literal(w.weights())} @ v.served",
        f"v.served.sum() - 0.3 * v.power.sum() / {w.share}",
    )
    return Goal("max", text, needs=(admission,))


KINDS = (
    *(tradeoff, tradeoff, named_rate, named_rate, own_rate, own_rate, own_rate, own_rate),
    *(fairness, fairness, cost, cost, cost, reliability, reliability, admitted),
)
