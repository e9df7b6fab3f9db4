"""Problems that hand out subcarriers, channels and time slots."""

import numpy as np
from scipy.special import ndtri

from . import formulas
from .formulas import LOG_2
from .problem import Problem, matchings


class Subcarriers(Problem):
    """Each subcarrier (row) goes to one uplink user, who has its own budget and Shannon's rate."""

    goals = goals_with_optional_rows = ("max-sum", "max-min", "min-sum")
    fewest = 0  # subcarriers for each user

    def draw(self, rng):
        self.shape = subcarriers, users = self.draw_shape(rng, (4, 10), (2, 4))
        self.gain = self.draw_gains(rng, self.shape, rng.uniform(5, 18))
        self.weight = rng.uniform(0.6, 1.4, users)
        self.bits = self.length * rng.uniform(0.3, 1.2, users) * subcarriers / users

    def backoff(self, count):
        """Return the bits that a user loses by coding over this many subcarriers."""
        return 0

    def model(self, fbl):
        x = self.binary(fbl)
        power, rules = self.switched(fbl, "power", x, self.cap)
        count = x.sum(axis=0)
        capacity = np.log2(1 + self.gain * power / self.noise).sum(axis=0)
        bits = self.length * capacity - self.backoff(count)
        rules += [self.one_each(x), power.sum(axis=0) <= self.cap]
        if self.fewest:
            rules.append(count >= self.fewest)
        if self.goal == "min-sum":
            return fbl.Model(fbl.Minimize(power.sum()), [*rules, bits >= self.bits])
        return fbl.Model(self.objective(fbl, self.weight * bits), rules)

    def complete(self, x):
        gain = (x * self.gain / self.noise).swapaxes(1, 2)
        count = x.sum(axis=1)
        is_feasible = count >= self.fewest
        if self.goal == "min-sum":
            nats = (self.bits + self.backoff(count)) * LOG_2 / self.length
            power = formulas.inverse_water_filling(gain, nats[..., None])
            terms = power.sum(axis=2)
            is_feasible = (count >= 1) & (terms <= self.cap)
        else:
            power = np.minimum(formulas.water_filling(gain, self.cap), self.cap)
            capacity = np.log2(1 + gain * power).sum(axis=2)
            terms = self.weight * (self.length * capacity - self.backoff(count))
        others = {"power": power.swapaxes(1, 2)}
        return self.combined(terms, axis=1), is_feasible.all(axis=1), others


class ShortSubcarriers(Subcarriers):
    """Each user codes one short packet over its subcarriers, with a dispersion of 1 on each."""

    fewest = 1

    def backoff(self, count):
        return np.sqrt(self.length * count) * -ndtri(self.error) / LOG_2


class Matching(Problem):
    """Each downlink user (row) gets a channel of its own, and all share one power budget."""

    goals = ("max-sum", "max-min", "min-max")

    def draw(self, rng):
        channels = int(rng.integers(4, 8))
        self.shape = users, _ = int(rng.integers(3, channels + 1)), channels
        self.gain = self.draw_gains(rng, self.shape, rng.uniform(0, 8)) * users
        # The packet just fits if each user has its best channel, so no error is absurdly small.
        snr = self.cap / (self.noise / self.gain.max(axis=1)).sum()
        self.bits = round(formulas.max_bits(snr, self.error / 100, self.length))

    def model(self, fbl):
        x = self.binary(fbl)
        power, rules = self.switched(fbl, "power", x, self.cap)
        snr = (self.gain * power).sum(axis=1) / self.noise
        rules += [self.one_each(x), x.sum(axis=0) <= 1, power.sum() <= self.cap]
        return fbl.Model(self.objective(fbl, self.terms(fbl, snr)), rules)

    def terms(self, link, snr):
        if self.goal == "max-sum":
            return np.log2(1 + snr)
        if self.goal == "max-min":
            return link.max_bits(snr, self.error, self.length)
        return link.error_probability(snr, self.bits, self.length)

    def assignments(self):
        return matchings(*self.shape)

    def complete(self, x):
        gain = (x * self.gain).sum(axis=2) / self.noise
        if self.goal == "max-sum":
            power = np.minimum(formulas.water_filling(gain, self.cap), self.cap)
        else:
            # The users are alike but for their gains, so the worst does best at equal SNRs.
            power = self.cap / gain / (1 / gain).sum(axis=1, keepdims=True)
        objective = self.combined(self.terms(formulas, gain * power), axis=1)
        return objective, True, {"power": x * power[..., None]}


class Pairing(Problem):
    """Each cellular user (row) shares its channel with one direct link, at the least power."""

    def draw(self, rng):
        pairs = int(rng.integers(4, 8))
        self.shape = pairs, pairs
        self.gain = self.draw_gains(rng, (2, pairs), 16)  # cellular, and then direct
        self.cross = self.draw_gains(rng, (2, pairs, pairs), rng.uniform(4, 12))  # [side, to, from]
        self.bits = np.round(self.length * rng.uniform(0.4, 1.4, (2, pairs)))
        self.target = formulas.required_snr(self.bits, self.error, self.length)

    def model(self, fbl):
        x = self.binary(fbl)
        power = fbl.Variable("power", self.gain.shape, low=0, high=self.cap)
        rules = [self.one_each(x), x.sum(axis=0) == 1]
        for side, paired in enumerate([x, x.T]):
            signal = self.gain[side] * power[side]
            leak = self.cross[side] * power[1 - side]
            if self.wording == "product":
                snr = signal / (self.noise + (paired * leak).sum(axis=1))
                rules.append(fbl.max_bits(snr, self.error, self.length) >= self.bits[side])
            else:
                target = self.target[side][:, None]
                big = self.looseness * np.max(target * (self.noise + self.cross[side] * self.cap))
                rules.append(signal[:, None] + big * (1 - paired) >= target * (self.noise + leak))
        return fbl.Model(fbl.Minimize(power.sum()), rules)

    def assignments(self):
        return matchings(*self.shape)

    def complete(self, x):
        none = np.zeros_like(x)
        cross = np.block([[none, x * self.cross[0]], [x.swapaxes(1, 2) * self.cross[1], none]])
        power = formulas.least_powers(self.gain.ravel(), cross, self.noise, self.target.ravel())
        is_feasible = ((power > 0) & (power <= self.cap)).all(axis=1)
        return power.sum(axis=1), is_feasible, {"power": power.reshape(len(x), 2, -1)}


class Slots(Problem):
    """Each link (row) sends in one slot, and hears the other links of that slot.

    Powers are chosen if their sum is the objective, and are at the cap otherwise.
    """

    goals = ("max-sum", "max-min", "min-sum")
    wordings = ("by pair", "by slot")
    goals_with_optional_rows = ("max-sum",)

    def draw(self, rng):
        self.shape = links, _ = self.draw_shape(rng, (5, 10), (2, 4))
        self.gain = self.draw_gains(rng, links, 16)
        self.cross = self.draw_gains(rng, (links, links), rng.uniform(0, 10)) * (1 - np.eye(links))
        self.bits = np.round(self.length * rng.uniform(0.3, 1.2, links))

    def model(self, fbl):
        x = self.binary(fbl)
        if self.goal == "min-sum":
            power = fbl.Variable("power", len(self.gain), low=0, high=self.cap)
        else:
            power = np.full(len(self.gain), self.cap)
        if self.wording == "by pair":
            snr = self.gain * power / (self.noise + (self.cross * (x @ x.T)) @ power)
            bits = x.sum(axis=1) * fbl.max_bits(snr, self.error, self.length)
        else:
            snr = (self.gain * power)[:, None] / (self.noise + self.cross @ (x * power[:, None]))
            bits = (x * fbl.max_bits(snr, self.error, self.length)).sum(axis=1)
        if self.goal == "min-sum":
            return fbl.Model(fbl.Minimize(power.sum()), [self.one_each(x), bits >= self.bits])
        return fbl.Model(self.objective(fbl, bits), [self.one_each(x)])

    def complete(self, x):
        cross = self.cross * (x @ x.swapaxes(1, 2))
        if self.goal == "min-sum":
            target = formulas.required_snr(self.bits, self.error, self.length)
            power = formulas.least_powers(self.gain, cross, self.noise, target)
            is_feasible = ((power > 0) & (power <= self.cap)).all(axis=1)
            return power.sum(axis=1), is_feasible, {"power": power}
        snr = self.gain * self.cap / (self.noise + cross.sum(axis=2) * self.cap)
        bits = x.sum(axis=2) * formulas.max_bits(snr, self.error, self.length)
        return self.combined(bits, axis=1), True, {}
