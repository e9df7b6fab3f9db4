"""Thirteen short-packet models from the literature, and their reference cases.

A model takes the package, or a stand-in for it, and then a case's numbers by name.
"""

import json
from dataclasses import dataclass

import numpy as np

from support.paths import DATA
from support.random_models.plain import evaluate

MODELS = {}
PROBABILITIES = {"relay", "wireless_power", "pilots", "reflecting_surface"}


def listed(model):
    MODELS[model.__name__] = model
    return model


def dispersion(snr):
    return 1 - 1 / (1 + snr) ** 2


@listed
def chase_combining(fbl, gain, peak, bits, length, target):
    """HARQ that repeats a failed packet and adds the two SNRs, at the least mean power."""
    power = fbl.Variable("power", shape=2, low=0, high=peak)
    repeats = fbl.error_probability(gain * power[0], bits, length)
    lost = fbl.error_probability(gain * (power[0] + power[1]), bits, length)
    return fbl.Model(fbl.Minimize(power[0] + repeats * power[1]), [lost <= target])


@listed
def incremental_redundancy(fbl, gain, peak, bits, latency, target):
    """HARQ whose second round extends the codeword, at the least mean energy."""
    power = fbl.Variable("power", shape=2, low=0, high=peak)
    length = fbl.Variable("length", shape=2, low=20, high=latency, kind="integer")
    extends = fbl.error_probability(gain * power[0], bits, length[0])
    information = (length * np.log1p(gain * power)).sum()
    variance = (length * dispersion(gain * power)).sum()
    lost = fbl.q((information - bits * np.log(2)) / np.sqrt(variance))
    energy = power * length
    rules = [lost <= target, length.sum() <= latency]
    return fbl.Model(fbl.Minimize(energy[0] + extends * energy[1]), rules)


@listed
def relay(fbl, gains, bits, frame, energy):
    """The split of time and energy between two hops that loses the fewest packets."""
    power = fbl.Variable("power", shape=2, low=0)
    length = fbl.Variable("length", shape=2, low=20, high=frame, kind="integer")
    hop = fbl.error_probability(gains * power, bits, length)
    rules = [length.sum() == frame, (power * length).sum() <= energy]
    return fbl.Model(fbl.Minimize(hop.sum() - hop.prod()), rules)


@listed
def wireless_power(fbl, round_trip_gain, frame, bits):
    """Whatever part of the frame does not carry the packet charges its sender."""
    length = fbl.Variable("length", low=20, high=frame - 1, kind="integer")
    harvested = round_trip_gain * (frame - length)
    return fbl.Model(fbl.Minimize(fbl.error_probability(harvested / length, bits, length)))


@listed
def offloading(
    fbl, gains, noise, task_bits, cycles_per_bit, length, bandwidth, target, deadline, server_clock
):
    """The fewest joules to finish tasks in time, on the devices and on one edge server."""
    sent = fbl.Variable("sent", shape=gains.shape, low=0, high=task_bits)
    power = fbl.Variable("power", shape=gains.shape, low=0, high=0.2)
    clock = fbl.Variable("clock", shape=gains.shape, low=0, high=2e9)
    upload = length / bandwidth
    local_cycles = (task_bits - sent) * cycles_per_bit
    computing = 1e-27 * (local_cycles * clock**2).sum()
    rules = [
        fbl.max_bits(power * gains / noise, target, length) >= sent,
        deadline * clock >= local_cycles,
        sent.sum() * cycles_per_bit <= (deadline - upload) * server_clock,
    ]
    return fbl.Model(fbl.Minimize(computing + upload * power.sum()), rules)


@listed
def secrecy(fbl, bob, eve, spill, budget, length, target, leakage):
    """The largest secret payload, where artificial noise hurts Eve more than it hurts Bob."""
    signal = fbl.Variable("signal", low=0)
    jamming = fbl.Variable("jamming", low=0)
    at_bob = bob * signal / (1 + spill * jamming)
    at_eve = eve * signal / (1 + eve * jamming)
    margin = fbl.q_inverse(leakage) * np.sqrt(length * dispersion(at_eve))
    sacrificed = (length * np.log1p(at_eve) + margin) / np.log(2)
    payload = fbl.max_bits(at_bob, target, length) - sacrificed
    return fbl.Model(fbl.Maximize(payload), [signal + jamming <= budget])


@listed
def noma_with_failed_cancellation(fbl, near, far, budget, length, far_goodput):
    """The most goodput for the near user, whose interference cancellation can go wrong."""
    power = fbl.Variable("power", shape=2, low=0)
    bits = fbl.Variable("bits", shape=2, low=1, high=8 * length)
    own, other = power[0], power[1]
    uncancelled = fbl.error_probability(near * other / (1 + near * own), bits[1], length)
    clean = fbl.error_probability(near * own, bits[0], length)
    jammed = fbl.error_probability(near * own / (1 + near * other), bits[0], length)
    near_error = uncancelled * jammed + (1 - uncancelled) * clean
    far_error = fbl.error_probability(far * other / (1 + far * own), bits[1], length)
    rules = [(1 - far_error) * bits[1] >= far_goodput, own + other <= budget]
    return fbl.Model(fbl.Maximize((1 - near_error) * bits[0]), rules)


@listed
def age_of_information(fbl, snr, bits):
    """The slots of a round robin that keep the stalest sensor freshest."""
    length = fbl.Variable("length", shape=snr.shape, low=20, high=2000, kind="integer")
    lost = fbl.error_probability(snr, bits, length)
    rounds_waited = 0.5 + lost / (1 - lost)
    return fbl.Model(fbl.Minimize((length + rounds_waited * length.sum()).max()))


@listed
def pilots(fbl, frame, peak, energy, bits):
    """How much of a frame, and of its energy, to give to estimating the channel."""
    count = fbl.Variable("count", low=1, high=frame - 20, kind="integer")
    pilot = fbl.Variable("pilot", low=0, high=peak)
    data = fbl.Variable("data", low=0, high=peak)
    training = count * pilot
    length = frame - count
    snr = training * data / (1 + training + data)
    lost = fbl.error_probability(snr, bits, length, dispersion="iid")
    return fbl.Model(fbl.Minimize(lost), [training + length * data <= energy])


@listed
def one_rate_for_many_draws(fbl, mean_snr, length, draws=200):
    """One payload for all the quantiles of a Rayleigh channel, with the most mean goodput."""
    bits = fbl.Variable("bits", low=1)
    quantiles = (np.arange(draws) + 0.5) / draws
    lost = fbl.error_probability(-mean_snr * np.log(quantiles), bits, length)
    return fbl.Model(fbl.Maximize((1 - lost.mean()) * bits))


@listed
def resource_blocks(fbl, gains, peak, length, bits, target):
    """The least power, where a user codes across the blocks that it alone is given."""
    owns = fbl.Variable("owns", shape=gains.shape, low=0, high=1, kind="integer")
    power = fbl.Variable("power", shape=gains.shape, low=0, high=peak)
    information = length * np.log1p(gains * power).sum(axis=1)
    variance = length * dispersion(gains * power).sum(axis=1)
    rules = [
        owns.sum(axis=0) == 1,
        power <= owns * peak,
        information - fbl.q_inverse(target) * np.sqrt(variance) >= bits * np.log(2),
    ]
    return fbl.Model(fbl.Minimize(power.sum()), rules)


@listed
def beamforming(fbl, real, imaginary, target, length, bits):
    """The weakest downlink beams that carry every payload. A user's channel is a row."""
    users, antennas = real.shape
    beams = fbl.Variable("beams", shape=(antennas, users), kind="complex")
    heard = abs((real - 1j * imaginary) @ beams) ** 2
    signal = np.diag(heard)
    interference = heard.sum(axis=1) - signal
    payload = fbl.max_bits(signal / (1 + interference), target, length, dispersion="iid")
    return fbl.Model(fbl.Minimize((abs(beams) ** 2).sum()), [payload >= bits])


@listed
def reflecting_surface(fbl, real, imaginary, bits, length):
    """Phase shifts for the least worst error. A user's row starts with its direct path."""
    paths = real + 1j * imaginary
    direct, reflected = paths[:, 0], paths[:, 1:]
    phase = fbl.Variable("phase", shape=reflected.shape[1], low=-2 * np.pi, high=2 * np.pi)
    channel = direct + reflected @ np.exp(1j * phase)
    return fbl.Model(fbl.Minimize(fbl.error_probability(abs(channel) ** 2, bits, length).max()))


@dataclass
class Case:
    model: str
    k: dict
    sense: str
    objective: float
    values: dict

    def build(self, fbl):
        return MODELS[self.model](fbl, **{name: numbers(k) for name, k in self.k.items()})

    def at(self, values):
        return evaluate(self.build, values)

    def stored(self):
        """The verdict on the best known point."""
        return self.at({name: numbers(value) for name, value in self.values.items()})

    def shortfall(self, value, known):
        """By what share a value is worse than a known one. Probabilities go by their logarithms."""
        if self.model in PROBABILITIES:
            value, known = np.log(value), np.log(known)
        return (known - value if self.sense == "max" else value - known) / abs(known)


def numbers(stored):
    if isinstance(stored, dict):
        return numbers(stored["real"]) + 1j * numbers(stored["imaginary"])
    return np.array(stored) if isinstance(stored, list) else stored


def cases():
    """Each case under a name such as `relay-0`."""
    stored = json.loads((DATA / "models.json").read_text())
    return {f"{case['model']}-{index % 3}": Case(**case) for index, case in enumerate(stored)}
