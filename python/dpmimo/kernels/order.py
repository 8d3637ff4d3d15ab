"""Compare fits with different numbers of paths."""

import numpy as np

from dpmimo.kernels.jit import inner
from dpmimo.kernels.linear import inverse, power
from dpmimo.kernels.tables import Array, Fit, Rules


@inner
def spent(fit: Fit) -> float:
    """How many complex numbers of the data the fit has used up."""
    return fit.gains.size + len(fit.gradient) / 2


@inner
def noise_of(fit: Fit, rules: Rules, size: int) -> float:
    """The noise power: as given, or else what the residual of `size` data suggests."""
    return max(rules.noise if rules.noise > 0.0 else fit.misfit / max(size - spent(fit), 0.5), rules.floor)


@inner
def objective(fit: Fit, rules: Rules, size: int) -> float:
    """Minus the log posterior of a fit, up to a constant. Lower is better."""
    count = len(fit.theta)
    if rules.noise > 0.0:
        return fit.cost / rules.noise + count * rules.threshold
    total = size * np.log(fit.misfit + size * rules.floor)
    for k in range(count):
        # With the noise unknown, a path's evidence rests on the data that the fit leaves over.
        total += rules.threshold * size / max(size - spent(fit) * (k + 1) / count, 0.5)
        for p in range(fit.gains.shape[1]):
            total += power(fit.gains[k, p])
    return total


@inner
def excess(fit: Fit, noise: float, size: int) -> float:
    """By how many standard deviations the residual is larger than noise alone would leave it."""
    left = max(size - spent(fit), 1.0)
    return (fit.misfit / noise - left) / np.sqrt(left)


@inner
def evidence(fit: Fit, noise: float) -> Array:
    """For each path, how much the cost would rise without it, in noise powers, if the others stayed put."""
    spread, result = inverse(fit.factor, len(fit.theta)), np.empty(len(fit.theta))
    for k in range(len(result)):
        total = 0.0
        for p in range(fit.gains.shape[1]):
            total += power(fit.gains[k, p])
        result[k] = total / (spread[k, k].real * noise)
    return result
