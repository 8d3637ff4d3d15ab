"""Add and drop paths, one at a time, for as long as the fit gets more probable."""

import numpy as np

from dpmimo.kernels.fit import refine
from dpmimo.kernels.jit import inner, kernel
from dpmimo.kernels.neighbours import best_twin, near
from dpmimo.kernels.order import crowding, evidence, excess, noise_of, objective, powers
from dpmimo.kernels.search import candidates
from dpmimo.kernels.tables import WIDTH, Array, Effort, Fit, Model, Rules, Search


@inner
def _edited(theta: Array, drop: int, extra: Array) -> Array:
    """A copy of `theta` without row `drop` (-1 for none), and with the rows of `extra` at its end."""
    kept = len(theta) - (drop >= 0)
    result = np.empty((kept + len(extra), WIDTH))
    for row in range(len(result)):
        for column in range(WIDTH):
            result[row, column] = (
                theta[row + (0 <= drop <= row), column] if row < kept else extra[row - kept, column]
            )
    return result


@inner
def _shortlist(model: Model, scores: Array, found: Array, avoid: Array, tries: int) -> Array:
    """The best candidate that is not to be avoided, and up to `tries` in all that are nearly as good."""
    count, leader = 0, 0.0
    for i in range(len(scores)):
        if count < tries and scores[i] > 0.75 * leader and not near(model, found[i], avoid):
            for column in range(WIDTH):
                found[count, column] = found[i, column]
            count, leader = count + 1, max(leader, scores[i])
    return found[: max(count, 1)]


@inner
def _settle(model: Model, data: Array, theta: Array, rules: Rules, noise: float, rival: float) -> Fit:
    """Refine, and again whenever the estimate of the noise falls far below the `noise` assumed so far.

    The ridge is the prior that a gain is about as large as the data. It keeps paths out of the pilot's
    nulls, and two of them from cancelling each other with huge gains.
    """
    steps = 12 if len(theta) < 10 else 3  # among many paths, later rounds will go on with the refinement
    while True:
        ridge = np.full(len(theta), noise if rules.noise > 0.0 else 0.3 * noise)
        fit = refine(model, data, theta, ridge, noise, steps, rival)
        lower = noise_of(fit, rules, data.size)
        if not lower < 0.2 * noise:
            return fit
        theta, noise = fit.theta, lower


@kernel
def climb(
    model: Model, search: Search, data: Array, start: Array, avoid: Array, rules: Rules, effort: Effort
) -> tuple[Array, Array, Array, float, float, float, float, float]:
    """The most probable fit on the way from the paths `start`. The first new path keeps off `avoid`.

    Returns its theta, each path's power and evidence, the noise, the residual's excess over that noise,
    the evidence for the best path that was left out, the objective and the crowding.
    """
    size, none = data.size, start[:0]
    known = rules.noise > 0.0
    fit = best = _settle(model, data, start, rules, rules.noise if known else 1.0, np.inf)
    lowest = objective(model, best, rules, size)
    missed, misses = 0.0, 0
    for _ in range(2 * rules.most + 4):
        noise, count = noise_of(fit, rules, size), len(fit.theta)
        if count > rules.least and not misses:
            support = evidence(fit, noise)
            weakest = np.argmin(support)
            if support[weakest] < 2.0 * rules.threshold:
                rival = fit.cost + rules.threshold * noise
                trial = _settle(model, data, _edited(fit.theta, weakest, none), rules, noise, rival)
                if objective(model, trial, rules, size) < lowest:
                    fit = best = trial
                    lowest = objective(model, best, rules, size)
                    continue
        if count >= rules.most:
            break

        loud = count + len(avoid) > 0 and fit.misfit > 1.5 * noise * size
        floor = effort.levelling * noise * size / data.shape[1] if loud else 0.0
        scores, found = candidates(model, search, data, fit, noise, effort.breadth, floor)
        # With the noise unknown, several paths of like strength pass for noise until most are fitted.
        promising = scores[0] > min(0.68 * rules.threshold * noise, 0.5 * fit.misfit)
        unexplained = excess(fit, noise, size) > 3.0 if known else promising
        missed = missed if misses else scores[0] / noise
        split, twin = best_twin(model, fit)
        split = (
            split + rules.discount * noise
            if split > 0.8 * (rules.threshold - rules.discount) * noise
            else 0.0
        )
        if count >= rules.least and not unexplained and max(scores[0], split) < 0.8 * rules.threshold * noise:
            break
        found = _shortlist(model, scores, found, avoid, effort.tries)
        if split > scores[0] and not len(avoid):
            found = _edited(found, -1, twin)
        avoid = none
        before, rival, value = fit, np.inf, np.inf
        for i in range(len(found)):
            trial = _settle(model, data, _edited(before.theta, -1, found[i : i + 1]), rules, noise, rival)
            if not objective(model, trial, rules, size) >= value:
                fit, rival, value = (
                    trial,
                    trial.cost + rules.discount * noise,
                    objective(model, trial, rules, size),
                )

        if count < rules.least or value < lowest:
            best, lowest, missed, misses = fit, value, 0.0, 0
        else:
            missed = missed if misses else max(missed, rules.threshold - (value - lowest))
            misses += 1
            if misses > (1 if known else 2) or not unexplained:
                break
    noise = noise_of(best, rules, size)
    return (
        best.theta,
        powers(best),
        evidence(best, noise),
        noise,
        excess(best, noise, size),
        missed,
        lowest,
        crowding(model, best, size),
    )
