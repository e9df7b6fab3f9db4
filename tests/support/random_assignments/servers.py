"""Problems that attach each user (row) to a base station, a relay, a server or a site (column)."""

import numpy as np

from . import formulas
from .problem import Problem


def draw_load_limit(rng, shape):
    """Draw the most users that a column takes, which leaves room for all of them."""
    users, columns = shape
    return int(np.ceil(users / columns) + rng.integers(2))


class Association(Problem):
    """Base stations have a load limit, and each divides its frame among its users."""

    goals = ("min-sum", "max-min")

    def draw(self, rng):
        self.shape = users, stations = self.draw_shape(rng, (4, 9), (2, 4))
        self.snr = self.draw_gains(rng, self.shape, rng.uniform(3, 12)) * self.cap / self.noise
        self.load = draw_load_limit(rng, self.shape)
        self.bits = rng.integers(100, 400, users)
        needed = formulas.required_length(self.snr.max(axis=1), self.bits, self.error)
        self.frame = round(needed.sum() / stations * rng.uniform(1.2, 1.8))

    def model(self, fbl):
        x = self.binary(fbl)
        if self.wording == "product":
            length = fbl.Variable("length", (len(self.bits), 1), low=1, high=self.frame)
            bits = (x * fbl.max_bits(self.snr, self.error, length)).sum(axis=1)
            used, rules = x * length, []
        else:
            used, rules = self.switched(fbl, "length", x, self.frame)
            bits = fbl.max_bits((x * self.snr).sum(axis=1), self.error, used.sum(axis=1))
        rules += [self.one_each(x), x.sum(axis=0) <= self.load, used.sum(axis=0) <= self.frame]
        if self.goal == "min-sum":
            return fbl.Model(fbl.Minimize(used.sum()), [*rules, bits >= self.bits])
        return fbl.Model(self.objective(fbl, bits), rules)

    def assignments(self):
        x = super().assignments()
        return x[(x.sum(axis=1) <= self.load).all(axis=1)]

    def complete(self, x):
        snr = (x * self.snr).sum(axis=2)

        def lengths(bits):
            return formulas.required_length(snr, bits, self.error)

        def fits(bits):
            return (np.einsum("aus,au->as", x, lengths(bits)) <= self.frame).all(axis=1)

        if self.goal == "min-sum":
            bits = self.bits
            objective = lengths(bits).sum(axis=1)
        else:
            most = np.full(len(x), self.frame * np.log2(1 + self.snr.max()))
            objective = formulas.bisect(lambda common: fits(common[:, None]), 0.0, most)
            bits = objective[:, None]
        length = lengths(bits)[..., None]
        return (
            objective,
            fits(bits),
            {"length": length if self.wording == "product" else x * length},
        )


class Relays(Problem):
    """Each source picks a relay that decodes and forwards, and a relay divides its power."""

    goals = ("min-sum", "max-min")

    def draw(self, rng):
        self.shape = sources, _ = self.draw_shape(rng, (3, 8), (2, 6))
        self.first = self.draw_gains(rng, self.shape, 12) / self.noise
        self.second = self.draw_gains(rng, self.shape, rng.uniform(8, 14)) / self.noise
        self.bits = np.round(self.length * rng.uniform(0.6, 1.8, sources))

    def model(self, fbl):
        x = self.binary(fbl)
        sent = fbl.Variable("sent", len(self.bits), low=0, high=self.cap)
        forwarded, rules = self.switched(fbl, "forwarded", x, self.cap)
        first = (x * self.first).sum(axis=1) * sent
        second = (self.second * forwarded).sum(axis=1)
        rules += [self.one_each(x), forwarded.sum(axis=0) <= self.cap]
        if self.goal == "max-min":
            bits = fbl.max_bits(np.minimum(first, second), self.error, self.length)
            return fbl.Model(self.objective(fbl, bits), rules)
        for snr in first, second:
            rules.append(fbl.error_probability(snr, self.bits, self.length) <= self.error)
        return fbl.Model(fbl.Minimize(sent.sum() + forwarded.sum()), rules)

    def complete(self, x):
        first = (x * self.first).sum(axis=2)
        cost = x / self.second  # the relay's power for an SNR of 1
        if self.goal == "max-min":
            snr = self.cap * np.minimum(first.min(axis=1), 1 / cost.sum(axis=1).max(axis=1))
            forwarded = np.minimum(cost * snr[:, None, None], self.cap)
            others = {"sent": np.full_like(first, self.cap), "forwarded": forwarded}
            return formulas.max_bits(snr, self.error, self.length), True, others
        snr = formulas.required_snr(self.bits, self.error, self.length)
        sent, forwarded = snr / first, cost * snr[:, None]
        is_feasible = np.maximum(sent.max(axis=1), forwarded.sum(axis=1).max(axis=1)) <= self.cap
        total = sent.sum(axis=1) + forwarded.sum(axis=(1, 2))
        return total, is_feasible, {"sent": sent, "forwarded": forwarded}


class Offloading(Problem):
    """Each task is uploaded to a server, which divides its speed, or else runs on its device."""

    goals = goals_with_optional_rows = ("min-sum", "min-max")

    def draw(self, rng):
        self.shape = tasks, servers = self.draw_shape(rng, (4, 8), (2, 4))
        second, cycle = rng.choice([1.0, 1e3]), rng.choice([1.0, 1e-6])  # in the model's units
        snr = self.draw_gains(rng, self.shape, 8) * self.cap / self.noise
        bits = rng.integers(200, 1000, (tasks, 1))
        self.upload = formulas.required_length(snr, bits, self.error) / 1e6 * second
        self.cycles = rng.uniform(0.5e6, 4e6, tasks) * cycle
        self.speed = rng.uniform(3e9, 10e9, servers) * cycle / second
        self.device = rng.uniform(0.5e9, 2e9, tasks) * cycle / second

    def model(self, fbl):
        x = self.binary(fbl)
        share, rules = self.switched(fbl, "speed", x, self.speed.max())
        speed = share.sum(axis=1)
        if self.is_optional:
            speed = speed + (1 - x.sum(axis=1)) * self.device
        delay = (x * self.upload).sum(axis=1) + self.cycles / speed
        rules += [self.one_each(x), share.sum(axis=0) <= self.speed]
        return fbl.Model(self.objective(fbl, delay), rules)

    def complete(self, x):
        upload = (x * self.upload).sum(axis=2)
        is_uploaded = x.any(axis=2)
        if self.goal == "min-sum":
            weight = x * np.sqrt(self.cycles)[:, None]
        else:
            weight = x * self.speeds_for_one_deadline(x, upload)[..., None]
        share = np.nan_to_num(weight / weight.sum(axis=1, keepdims=True)) * self.speed
        delay = upload + self.cycles / np.where(is_uploaded, share.sum(axis=2), self.device)
        return self.combined(delay, axis=1), True, {"speed": share}

    def speeds_for_one_deadline(self, x, upload):
        """Return the speeds with which all uploaded tasks end together, as early as they can."""

        def speeds(deadline):
            return self.cycles / (deadline[:, None] - upload)

        def fits(deadline):
            return (np.einsum("ats,at->as", x, speeds(deadline)) <= self.speed).all(axis=1)

        arrival = upload.max(axis=1)
        late = arrival + 2 * self.cycles.sum() / self.speed.min()
        return speeds(formulas.bisect(fits, late, arrival))


class Placement(Problem):
    """A site costs a fixed power to open, and then serves users from its own budget."""

    def draw(self, rng):
        self.shape = users, sites = self.draw_shape(rng, (4, 8), (3, 5))
        self.gain = self.draw_gains(rng, self.shape, rng.uniform(8, 14))
        self.opening = self.cap * rng.uniform(0.05, 0.5) * rng.uniform(0.5, 1.5, sites)
        self.bits = np.round(self.length * rng.uniform(0.6, 1.6, users))

    def model(self, fbl):
        x = self.binary(fbl)
        is_open = self.binary(fbl, "open", len(self.opening))
        power, rules = self.switched(fbl, "power", x, self.cap)
        snr = (self.gain * power).sum(axis=1) / self.noise
        rules += [
            self.one_each(x),
            x <= is_open,
            power.sum(axis=0) <= self.cap,
            fbl.max_bits(snr, self.error, self.length) >= self.bits,
        ]
        return fbl.Model(fbl.Minimize(self.opening @ is_open + power.sum()), rules)

    def complete(self, x):
        snr = formulas.required_snr(self.bits, self.error, self.length)
        power = x * snr[:, None] * self.noise / self.gain
        is_open = x.max(axis=1)  # an idle site only costs
        total = is_open @ self.opening + power.sum(axis=(1, 2))
        is_feasible = (power.sum(axis=1) <= self.cap).all(axis=1)
        return total, is_feasible, {"open": is_open, "power": power}
