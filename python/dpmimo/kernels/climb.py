"""Add and drop paths, one at a time, for as long as the fit gets more probable."""

import numpy as np

from dpmimo.kernels.fit import refine
from dpmimo.kernels.jit import inner
from dpmimo.kernels.order import evidence, excess, noise_of, objective
from dpmimo.kernels.search import candidates
from dpmimo.kernels.tables import WIDTH, Array, Fit, Model, Rules, Search


@inner
def edited(theta: Array, drop: int, also: int, spare: int) -> Array:
    """A copy of `theta` without two of its rows (-1 for none), and with `spare` rows of zeros at its end."""
    result = np.zeros((len(theta) - (drop >= 0) - (also >= 0) + spare, WIDTH))
    row = 0
    for k in range(len(theta)):
        if k != drop and k != also:  # noqa: PLR1714
            for column in range(WIDTH):
                result[row, column] = theta[k, column]
            row += 1
    return result


@inner
def distance(model: Model, one: Array, other: Array) -> float:
    """The squared distance between two rows of theta, in half widths of a lobe."""
    total = 0.0
    for column in model.free:
        gap, period = one[column] - other[column], model.period[column]
        if period > 0.0:
            gap -= period * np.rint(gap / period)
        total += (gap * model.sharpness[column]) ** 2
    return total


@inner
def settle(
    model: Model, data: Array, theta: Array, rules: Rules, noise: float, steps: int, rival: float
) -> Fit:
    """Refine, and again whenever the estimate of the noise falls far below the `noise` assumed so far."""
    while True:
        ridge = np.full(len(theta), noise if rules.noise > 0.0 else 0.3 * noise)
        fit = refine(model, data, theta, ridge, noise, steps, rival)
        lower = noise_of(fit, rules, data.size)
        if not lower < 0.2 * noise:
            return fit
        theta, noise = fit.theta, lower


@inner
def climb(
    model: Model, search: Search, data: Array, start: Array, avoid: Array, rules: Rules, tries: int
) -> tuple[Fit, float]:
    """The best fit on the way from the paths `start`, and the evidence for the best path left out of it.

    Each new path is the best of up to `tries` peaks. The first keeps away from the rows of `avoid`.
    """
    size = data.size
    known = rules.noise > 0.0
    fit = best = settle(model, data, start, rules, rules.noise if known else 1.0, 12, np.inf)
    lowest = objective(best, rules, size) if len(start) >= rules.least else np.inf
    missed, misses = 0.0, 0
    for turn in range(2 * rules.most + 4):
        noise, count = noise_of(fit, rules, size), len(fit.theta)
        steps = 12 if count < 12 else 3

        if count > max(rules.least, 0) and not misses:
            support = evidence(fit, noise)
            weakest = np.argmin(support)
            if support[weakest] < 2.0 * rules.threshold:
                rival = fit.cost + rules.threshold * noise
                trial = settle(model, data, edited(fit.theta, weakest, -1, 0), rules, noise, steps, rival)
                if objective(trial, rules, size) < lowest:
                    fit = best = trial
                    lowest = objective(best, rules, size)
                    continue
        if count >= rules.most:
            break

        scores, found = candidates(model, search, data, fit, noise, 4 + 2 * tries)
        # With the noise unknown, several paths of like strength pass for noise until most are fitted.
        unexplained = excess(fit, noise, size) > 3.0 if known else scores[0] > 0.85 * rules.threshold * noise
        if not misses:
            missed = scores[0] / noise
        if count >= rules.least and not unexplained and scores[0] < 0.8 * rules.threshold * noise:
            break
        grown, rival, tried, leader = fit, np.inf, 0, 0.0
        for i in range(len(scores)):
            banned = False
            for row in range(len(avoid) if turn == 0 else 0):
                banned = banned or distance(model, found[i], avoid[row]) < 1.0
            if banned:
                continue
            leader = max(leader, scores[i])
            if tried and (tried >= tries or scores[i] <= 0.7 * leader):
                break
            theta = edited(fit.theta, -1, -1, 1)
            for column in range(WIDTH):
                theta[count, column] = found[i, column]
            trial = settle(model, data, theta, rules, noise, steps, rival)
            tried += 1
            if trial.cost < rival:
                grown, rival = trial, trial.cost
        if len(grown.theta) == count:
            break
        if not misses:
            missed = (fit.cost - grown.cost) / noise_of(grown, rules, size)
        fit = grown
        if count < rules.least or objective(fit, rules, size) < lowest:
            best, missed, misses = fit, 0.0, 0
            lowest = objective(best, rules, size) if count + 1 >= rules.least else np.inf
        else:
            misses += 1
            if misses > 1 or not unexplained:
                break
    return best, missed
