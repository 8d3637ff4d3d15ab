"""Follow paths from frame to frame."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dpmimo.estimators.assessment import Solution
from dpmimo.estimators.estimator import checked_count
from dpmimo.estimators.methods import method_for
from dpmimo.estimators.ml import MaximumLikelihood
from dpmimo.estimators.plan import Observation, Plan
from dpmimo.kernels.follow import follow
from dpmimo.model.checks import real_number
from dpmimo.model.estimate import Estimate
from dpmimo.model.link import Link
from dpmimo.model.types import Complex, Integer, Real

_LOOK_EVERY = 8  # frames after which new paths are looked for, even if the old ones still fit
_KNOWN_PLACE = 0.6  # of the threshold: a path whose place is known needs less evidence to stay


class _Tracks(NamedTuple):
    """The last frame's paths, strongest first."""

    theta: Real
    gains: Complex
    ids: Integer
    residual: float  # the power of an entry of its residual, on the scale of the gains
    time: float | None


class Tracker:
    """`ml`, started from the last frame's paths. Give it one link's frames, in order, from one thread.

    Its estimates also have `path_ids`, which last as long as a path does, and `doppler`.
    """

    def __init__(self, link: Link, paths: int | None = None, frequencies: ArrayLike | None = None) -> None:
        self._plan = plan = Plan(link, frequencies)
        self.link, self.frequencies = link, plan.frequencies
        self.paths = checked_count(method_for("ml", plan), plan, paths)
        self._ml = MaximumLikelihood(plan)
        self._scales = np.array([plan.model.sharpness, plan.model.period, plan.layout.centre])
        self._period = link.period_samples / link.sample_rate
        self._next_id = 0
        self.reset()

    def reset(self) -> None:
        """Forget the paths, so that the next frame gets a full search. Numbers are never used twice."""
        self._tracks: _Tracks | None = None
        self._age, self._abundance = 0, 0.0

    def estimate(self, X: ArrayLike, noise_power: float | None = None, time: float | None = None) -> Estimate:
        """Estimate the next frame. `time` is in seconds; without it, frames are one period of the link apart."""
        time = None if time is None else real_number("time", time)
        observation = self._plan.observe(X, noise_power)
        self._age += 1
        solution, spread = self._refined(observation), 0.0
        if solution is None:
            solution, self._abundance, spread = self._searched(observation)
        estimate = self._ml.conclude(observation, solution, self._abundance, spread)
        ids, doppler = self._identify(observation, solution, time)
        vars(estimate).update(path_ids=ids, doppler=doppler)  # it is frozen only once it has been handed out
        return estimate

    def _left(self, count: int) -> float:
        return max(self._plan.size - self._plan.path_size * count, 1.0)

    def _rise(self, observation: Observation, tracks: _Tracks, residual: float) -> float:
        """By how many standard deviations a residual's power is above the noise, or else above the last one."""
        usual = observation.noise or max(tracks.residual / observation.scale**2, self._plan.floor)
        return (residual / usual - 1) * math.sqrt(
            self._left(len(tracks.theta)) / (1 if observation.noise else 2)
        )

    def _refined(self, observation: Observation) -> Solution | None:
        """The last paths refined, if they are all still there and leave nothing but noise."""
        tracks = self._tracks
        if tracks is None or not observation.scale or self._age % _LOOK_EVERY == 0 or self._abundance > 1.5:
            return None
        solution = Solution.at(self._plan, observation, tracks.theta, None, 6)
        fits = self._rise(observation, tracks, solution.misfit / self._left(len(tracks.theta))) < 2.5
        return solution if fits and solution.faintest > _KNOWN_PLACE * self._ml.faint.threshold else None

    def _searched(self, observation: Observation) -> tuple[Solution, float, float]:
        """Add and drop paths, starting from the last ones. Search in full if much has changed."""
        ml, tracks = self._ml, self._tracks
        rules = ml.rules(observation, self.paths)
        if tracks is None or not observation.scale:
            return ml.blend(observation, ml.hunt.summits(observation, rules), self.paths)
        warm = ml.hunt.climb(observation, rules, tracks.theta)
        residual = warm.noise * (1 + warm.excess / math.sqrt(self._left(len(warm.theta))))
        sources, _ = follow(
            self._scales,
            tracks.theta,
            tracks.gains[:, :0].copy(),
            warm.theta,
            np.zeros((len(warm.theta), 0), complex),
        )
        lost = warm.powers[sources < 0].sum() > 0.05 * warm.powers.sum() or not len(warm.theta)
        worse = (
            residual * observation.scale**2 > 1.5 * tracks.residual
            and self._rise(observation, tracks, residual) > 4
        )
        summits = [warm]
        if lost or worse:
            summits = sorted(
                [warm, *ml.hunt.summits(observation, rules)], key=lambda summit: summit.objective
            )
            self._age = 1
        elif self._age & (self._age - 1) == 0 or (sources < 0).any():
            # A wrong lobe would last for ever, so hunt for one now and then, ever more rarely.
            summits = ml.hunt.improve(observation, rules, warm)
        return ml.blend(observation, summits, self.paths)

    def _identify(
        self, observation: Observation, solution: Solution, time: float | None
    ) -> tuple[Integer, Real]:
        """Each path's number and Doppler shift. It keeps the paths for the next frame."""
        theta, last = solution.theta[solution.rows], self._tracks
        ids, doppler = np.full(len(theta), -1), np.zeros(len(theta))
        if last is not None and len(theta):
            sources, turns = follow(self._scales, last.theta, last.gains, theta, solution.gains)
            elapsed = (
                self._period if time is None or last.time is None or time <= last.time else time - last.time
            )
            for k, (source, turn) in enumerate(
                zip(sources.tolist(), (turns - turns[0]).tolist(), strict=True)
            ):
                if source >= 0:
                    ids[k] = last.ids[source]
                    doppler[k] = math.remainder(turn / math.tau, 1.0) / elapsed if sources[0] >= 0 else 0.0
        for k, number in enumerate(ids.tolist()):
            if number < 0:
                ids[k], self._next_id = self._next_id, self._next_id + 1
        if len(theta):  # a frame without signal keeps the paths for when it returns
            residual = solution.misfit / self._left(len(theta)) * observation.scale**2
            self._tracks = _Tracks(theta, solution.gains.copy(), ids.copy(), residual, time)
        return ids, doppler
