"""Turn the names of a study's schemes, metrics and axes into labels with units, for plots."""

import math
from typing import Any, NamedTuple

from fblmodel.adapters.cell_axes import AXES
from fblmodel.cell.objectives import NAMED
from fblmodel.results import plotting

SCHEMES = {
    "global": "Optimum",
    "local": "Local optimum",
    "alternating": "Alternating method",
    "paper": "Algorithm 1",
    "exhaustive": "Exhaustive search",
    "waterfill": "Water-filling",
    "waterfill-minmax": "Water-filling, strictest cap",
    "optimal-power-minmax": "Optimal power, strictest cap",
    "local-power-minmax": "Local power, strictest cap",
    "equal-power": "Equal power",
}
_RATE = "{nats}/channel use"
_METRICS = {
    "sum_rate": f"Sum rate ({_RATE})",
    "throughput": f"Throughput ({_RATE})",
    "paper_throughput": f"Literal throughput ({_RATE})",
    "worst_rate": f"Worst rate ({_RATE})",
    "max_error": "Largest error probability",
    "users_served": "Users served",
    "total_power": "Total power ({power})",
    "total_blocklength": "Total blocklength (channel uses)",
    "power": "Power ({power})",
    "error": "Error probability",
    "rate": f"Rate ({_RATE})",
    "bits": "Bits a packet",
    "blocklength": "Blocklength (channel uses)",
    "served": "Share of solved draws served",
    "availability": "Availability (share of draws)",
}
_OBJECTIVES = {
    "tradeoff": "Trade-off objective",
    "sum-rate": f"Two-term sum rate ({_RATE})",
    "throughput": f"Two-term throughput ({_RATE})",
    "max-min-rate": f"Worst two-term rate ({_RATE})",
    "proportional-fair": "Sum of log rates",
    "energy-efficiency": f"Energy efficiency\n({_RATE} per {{unit}})",
    "min-power": _METRICS["total_power"],
    "min-energy": "Energy ({power} × channel uses)",
    "min-max-error": _METRICS["max_error"],
    "min-latency": _METRICS["total_blocklength"],
}
_MINIMISED = ("max_error", "total_power", "total_blocklength")


class Scale(NamedTuple):
    """A scale says how a quantity is shown on an axis of a plot."""

    label: str
    factor: float  # from the table's unit
    is_error: bool


def scale_of(metric: str, attrs: dict[str, Any], bits: bool) -> Scale:
    """Return a metric's label and unit, for the study whose record is `attrs`."""
    if (model := _model(attrs)) and metric != "availability":
        return Scale(_from_name(metric), 1.0, metric == "objective" and model["is_error"])
    scenario = _scenario(attrs)
    text = _METRICS.get(metric, "Objective")
    if metric == "objective" and scenario:
        name = scenario.get("objective", "tradeoff")
        text = _OBJECTIVES.get(name, text) if isinstance(name, str) else text
    in_watts = _in_watts(attrs)
    units = {"power": "W" if in_watts else "linear", "unit": "W" if in_watts else "unit power"}
    label = text.format(nats="bits" if bits else "nats", **units)
    factor = 1 / math.log(2) if bits and "{nats}" in text else 1.0
    return Scale(label, factor, text in (_METRICS["max_error"], _METRICS["error"]))


def is_maximised(metric: str, attrs: dict[str, Any]) -> bool:
    """Say whether more of this metric is better. Of a Model's own metric that is not known."""
    if model := _model(attrs):
        return metric == "objective" and model["objective"] == "maximise"
    if metric != "objective":
        return metric not in _MINIMISED
    objective = _scenario(attrs).get("objective", "tradeoff")
    return NAMED[objective].sense > 0 if isinstance(objective, str) else "maximise" in objective


def _model(attrs: dict[str, Any]) -> dict[str, Any]:
    return dict(attrs.get("settings", {}).get("model", {}))


def _from_name(name: str) -> str:
    """Return a user's name as a label. Its letters keep their case, but for the first."""
    return name[:1].upper() + name[1:].replace("_", " ")


def _scenario(attrs: dict[str, Any]) -> dict[str, Any]:
    return dict(attrs.get("settings", {}).get("scenario", {}))


def _in_watts(attrs: dict[str, Any]) -> bool:
    return plotting.in_watts(_scenario(attrs).get("noise_power", 1))


def axis_label(name: str, attrs: dict[str, Any]) -> str:
    """Return the label of a varied quantity, in watts if the scenario seems to use them."""
    if _model(attrs):
        return _from_name(name)
    if name not in AXES:
        return name.replace("_", " ").capitalize()
    label = AXES[name].label
    if "power" in label.lower() and _in_watts(attrs):
        return label.replace("(linear)", "(W)").replace("(dB)", "(dBW)")
    return label


def value_label(name: str, value: Any, attrs: dict[str, Any]) -> str:
    """Return one value of a varied quantity in words, such as "Payload 160 bits"."""
    quantity, _, unit = axis_label(name, attrs).rstrip(")").partition(" (")
    unit = unit.replace("channel uses", "")  # a blocklength has no other unit
    shown = value if isinstance(value, str) else f"{value:g}"
    return f"{quantity} {shown} {unit.replace('linear', '')}".strip()
