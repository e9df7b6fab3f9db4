"""Problems that choose a subset, or one entry of a list for each user."""

import numpy as np

from . import formulas
from .problem import Problem, subsets


class Antennas(Problem):
    """A receiver combines k of its antennas, or at most k if each costs power."""

    goals = ("max-min", "min-sum")
    wordings = ("product",)

    def draw(self, rng):
        antennas, users = int(rng.integers(7, 16)), int(rng.integers(2, 6))
        self.shape = (antennas,)
        self.count = int(rng.integers(2, antennas // 2 + 1))
        self.gain = self.draw_gains(rng, (antennas, users), rng.uniform(4, 10)) / self.noise
        self.circuit = self.cap * rng.uniform(0.02, 0.1) * rng.uniform(0.7, 1.3, antennas)
        self.bits = np.round(self.length * rng.uniform(0.6, 1.8, users))

    def model(self, fbl):
        x = self.binary(fbl)
        power = fbl.Variable("power", len(self.bits), low=0, high=self.cap)
        bits = fbl.max_bits(power * (x @ self.gain), self.error, self.length)
        budget = power.sum() <= self.cap
        if self.goal == "max-min":
            return fbl.Model(self.objective(fbl, bits), [budget, x.sum() == self.count])
        rules = [budget, x.sum() <= self.count, bits >= self.bits]
        return fbl.Model(fbl.Minimize(power.sum() + self.circuit @ x), rules)

    def assignments(self):
        fewest = self.count if self.goal == "max-min" else 1
        return subsets(*self.shape, range(fewest, self.count + 1))

    def complete(self, x):
        gain = x @ self.gain
        if self.goal == "max-min":
            snr = self.cap / (1 / gain).sum(axis=1)
            bits = formulas.max_bits(snr, self.error, self.length)
            return bits, True, {"power": snr[:, None] / gain}
        power = formulas.required_snr(self.bits, self.error, self.length) / gain
        total = power.sum(axis=1)
        return total + x @ self.circuit, total <= self.cap, {"power": power}


class Sensors(Problem):
    """Of the sensors whose packets fit in a frame, k report on a state with a Gaussian prior.

    The objective is the trace of the posterior covariance, or the log determinant of its inverse.
    """

    goals = ("min-sum", "max-sum")
    wordings = ("product",)

    def draw(self, rng):
        sensors, states = int(rng.integers(7, 16)), int(rng.integers(2, 5))
        self.shape = (sensors,)
        self.count = int(rng.integers(2, sensors // 2 + 1))
        self.views = rng.normal(0, rng.uniform(0.5, 3), (sensors, states))
        self.prior = np.eye(states)
        snr = self.draw_gains(rng, sensors, 6) * self.cap / self.noise
        self.lengths = np.ceil(formulas.required_length(snr, 256, self.error))
        self.frame = round(self.count * np.median(self.lengths) * rng.uniform(0.9, 1.3))

    def model(self, fbl):
        x = self.binary(fbl)
        information = self.prior + (self.views.T * x) @ self.views
        rules = [x.sum() == self.count, self.lengths @ x <= self.frame]
        if self.goal == "min-sum":
            return fbl.Model(fbl.Minimize(np.trace(np.linalg.inv(information))), rules)
        return fbl.Model(fbl.Maximize(np.log(np.linalg.det(information))), rules)

    def assignments(self):
        return subsets(*self.shape, [self.count])

    def complete(self, x):
        information = self.prior + np.einsum("an,ni,nj->aij", x, self.views, self.views)
        eigenvalues = np.linalg.eigvalsh(information)
        terms = 1 / eigenvalues if self.goal == "min-sum" else np.log(eigenvalues)
        return terms.sum(axis=1), x @ self.lengths <= self.frame, {}


class Admission(Problem):
    """Admitted packets share a frame and a power budget, and earn a reward less their power."""

    goals = ("max-sum",)

    def draw(self, rng):
        users = int(rng.integers(5, 15))
        self.shape = (users,)
        self.gain = self.draw_gains(rng, users, rng.uniform(6, 12)) / self.noise
        self.lengths = rng.integers(100, 400, users)
        self.bits = np.round(self.lengths * rng.uniform(0.5, 1.5, users))
        self.frame = round(self.lengths.sum() * rng.uniform(0.3, 0.7))
        self.reward = self.bits * rng.uniform(0.8, 1.2, users)
        self.price = rng.uniform(10, 100) / self.cap

    def model(self, fbl):
        x = self.binary(fbl)
        power = fbl.Variable("power", self.shape, low=0, high=self.cap)
        bits = fbl.max_bits(self.gain * power, self.error, self.lengths)
        if self.wording == "product":
            spent = x @ power
            rules = [x * bits >= x * self.bits]
        else:
            spent = power.sum()
            rules = [bits >= x * self.bits, power <= self.looseness * self.cap * x]
        rules += [self.lengths @ x <= self.frame, spent <= self.cap]
        return fbl.Model(fbl.Maximize(self.reward @ x - self.price * spent), rules)

    def assignments(self):
        return subsets(*self.shape, range(len(self.bits) + 1))

    def complete(self, x):
        power = x * formulas.required_snr(self.bits, self.error, self.lengths) / self.gain
        spent = power.sum(axis=1)
        is_feasible = (x @ self.lengths <= self.frame) & (spent <= self.cap)
        return x @ self.reward - self.price * spent, is_feasible, {"power": power}


class Levels(Problem):
    """Each user (row) picks a level of modulation and coding, and all share a power budget."""

    goals = ("max-sum", "max-min")
    goals_with_optional_rows = ("max-sum",)

    def draw(self, rng):
        self.shape = users, levels = self.draw_shape(rng, (3, 7), (3, 6))
        self.gain = self.draw_gains(rng, users, rng.uniform(5, 12)) * users / self.noise
        self.bits = np.round(self.length * rng.uniform(0.3, 1, levels).cumsum())
        self.weight = rng.uniform(0.6, 1.4, users)

    def model(self, fbl):
        x = self.binary(fbl)
        power = fbl.Variable("power", len(self.gain), low=0, high=self.cap)
        snr, bits = self.gain * power, x @ self.bits
        if self.wording == "product":
            reliable = fbl.max_bits(snr, self.error, self.length) >= bits
        else:
            threshold = formulas.required_snr(self.bits, self.error, self.length)
            reliable = snr[:, None] + self.looseness * threshold.max() * (1 - x) >= threshold
        rules = [self.one_each(x), reliable, power.sum() <= self.cap]
        return fbl.Model(self.objective(fbl, self.weight * bits), rules)

    def complete(self, x):
        power = x @ formulas.required_snr(self.bits, self.error, self.length) / self.gain
        objective = self.combined(self.weight * (x @ self.bits), axis=1)
        return objective, power.sum(axis=1) <= self.cap, {"power": power}


class Blocklengths(Problem):
    """Each user (row) picks a blocklength from a list within a shared frame, to save energy."""

    goals = ("min-sum", "min-max")

    def draw(self, rng):
        self.shape = users, options = self.draw_shape(rng, (3, 7), (3, 6))
        self.gain = self.draw_gains(rng, users, 16) / self.noise
        self.lengths = 64 + 16 * rng.integers(2, 7, options).cumsum()
        self.bits = rng.integers(150, 450, users)
        self.frame = round(users * self.lengths.mean() * rng.uniform(0.8, 1.1))

    def model(self, fbl):
        x = self.binary(fbl)
        length = x @ self.lengths
        if self.wording == "product":
            power = fbl.Variable("power", len(self.gain), low=0, high=self.cap)
            bits = fbl.max_bits(self.gain * power, self.error, length)
            energy, rules = power * length, []
        else:
            power, rules = self.switched(fbl, "power", x, self.cap)
            bits = fbl.max_bits(self.gain[:, None] * power, self.error, self.lengths).sum(axis=1)
            energy = power @ self.lengths
        rules += [self.one_each(x), length.sum() <= self.frame, bits >= self.bits]
        return fbl.Model(self.objective(fbl, energy), rules)

    def complete(self, x):
        snr = formulas.required_snr(self.bits[:, None], self.error, self.lengths)
        by_option = x * snr / self.gain[:, None]
        power, length = by_option.sum(axis=2), x @ self.lengths
        is_feasible = (length.sum(axis=1) <= self.frame) & (power <= self.cap).all(axis=1)
        others = {"power": power if self.wording == "product" else by_option}
        return self.combined(power * length, axis=1), is_feasible, others
