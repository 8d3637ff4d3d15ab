"""The most probable set of paths: a greedy climb, then a hunt for wrong lobes."""

import numpy as np

from dpmimo.kernels.climb import climb, edited
from dpmimo.kernels.jit import inner, kernel
from dpmimo.kernels.order import evidence, excess, noise_of, objective
from dpmimo.kernels.tables import Array, Fit, Model, Rules, Search


@inner
def _doubtful(fit: Fit, rules: Rules, size: int) -> bool:
    """A path on a wrong lobe leaves a residual, or faint paths that mop it up."""
    noise = noise_of(fit, rules, size)
    faintest = np.inf
    for support in evidence(fit, noise):
        faintest = min(faintest, support)
    return excess(fit, noise, size) > 2.0 or faintest < 3.0 * rules.threshold


@kernel
def pursue(
    model: Model, search: Search, data: Array, start: Array, rules: Rules, tries: int, moves: int
) -> tuple[Array, Array, Array, float, float, float]:
    size = data.size
    best, missed = climb(model, search, data, start, start[:0], rules, tries)
    lowest = objective(best, rules, size)
    state, failures = 12345, 0
    for _ in range(moves):
        count = len(best.theta)
        if count == 0 or not _doubtful(best, rules, size) or failures > 4 * count:
            break
        state = (state * 48271) % 2147483647
        drop = failures % count
        theta = edited(best.theta, drop, -1, 0)
        if failures >= count:
            for _more in range(min(len(theta), 1 + state % max(count - 1, 1))):
                state = (state * 48271) % 2147483647
                theta = edited(theta, state % len(theta), -1, 0)
        trial, left = climb(model, search, data, theta, best.theta[drop : drop + 1], rules, tries)
        failures += 1
        if objective(trial, rules, size) < lowest - 0.5:
            best, missed, lowest, failures = trial, left, objective(trial, rules, size), 0
    noise = noise_of(best, rules, size)
    return best.theta, best.gains, evidence(best, noise), noise, excess(best, noise, size), missed
