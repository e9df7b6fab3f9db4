"""A least-power scenario for sweeps, and the scheme that solves it by channel inversion."""

import fblmodel as fbl

PAYLOAD = fbl.Scenario([1, 2], 1e-5, 4, 200, constraints=[fbl.MinBits(80)], objective="min-power")


def inverted(scenario):
    snr = fbl.required_snr(scenario.constraints[0].bits, scenario.max_error, 200)
    return snr / scenario.gains, scenario.max_error
