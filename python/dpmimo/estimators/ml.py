"""`ml`: fit all paths jointly, find how many there are, and shrink what is left."""

import math

import numpy as np

from dpmimo.estimators.assessment import Forecast, Solution, conclude
from dpmimo.estimators.method import Method
from dpmimo.estimators.plan import Observation, Plan
from dpmimo.kernels.pursuit import pursue
from dpmimo.kernels.tables import WIDTH, Rules
from dpmimo.model.estimate import Estimate
from dpmimo.model.identifiability import parameter_limit
from dpmimo.model.sizes import MAX_PATHS

_FALSE_ALARM = 0.003
_MOST_FOUND = 48
_NO_PATHS = np.zeros((0, WIDTH))
T = dict(tries=2, moves=40)


class MaximumLikelihood(Method):
    name = "ml"

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._most = min(self.limit(plan), _MOST_FOUND)
        self._threshold = plan.threshold(_FALSE_ALARM)
        self._search = plan.search

    @classmethod
    def limit(cls, plan: Plan) -> int:
        return min(parameter_limit(plan.link, len(plan.band.frequencies)), MAX_PATHS)

    def estimate(self, observation: Observation, count: int | None) -> Estimate:
        plan = self.plan
        rules = Rules(observation.noise, plan.floor, self._threshold, count or 0, count or self._most)
        short = plan.expansion > 1
        theta, gains, evidence, noise, excess, missed = pursue(
            plan.model,
            self._search,
            observation.tensor,
            _NO_PATHS,
            rules,
            T["tries"] if short else 1,
            T["moves"] if short else 0,
        )
        ridge = noise * plan.pairs / np.sum(np.abs(gains) ** 2, axis=1)
        solution = Solution.at(plan, observation, theta, ridge, 3)
        return conclude(
            plan,
            observation,
            solution,
            self.name,
            Forecast(noise, 0.0, noise * solution.variance, self._threshold, False),
        )
