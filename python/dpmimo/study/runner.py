"""Running the trials that experiments still lack."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from dpmimo.model.link import Link
from dpmimo.study.channels import RicianChannels, Truth
from dpmimo.study.cluster import map_tasks
from dpmimo.study.experiment import Experiment, Measure, Scores
from dpmimo.study.journal import Journal

_BATCH = 10  # trials a task: enough to hide the scheduler's overhead, and little to lose in a crash


@dataclass(frozen=True)
class Batch:
    """Some trials of one point, with only the channels that they need."""

    key: str
    seed: int
    link: Link
    measure: Measure
    sources: dict[int, RicianChannels | Truth]


def _run_batch(batch: Batch) -> dict[int, Scores]:
    results = {}
    for number, source in batch.sources.items():
        # The trial's number alone picks its draws: not the worker, the order, or the point. So all
        # points draw the same random numbers, and a curve's shape is surer than its level.
        rng = np.random.default_rng([batch.seed, number])
        results[number] = batch.measure(batch.link, source.draw(batch.link, rng), rng)
    return results


def missing_batches(experiment: Experiment, journal: Journal) -> list[tuple[Batch, Journal]]:
    """The experiment's trials that the journal does not hold, each batch with the journal that it is for."""
    batches = []
    for key, point in {point.key(experiment.seed): point for point in experiment.points}.items():
        missing = [number for number in range(experiment.trials) if number not in journal.trials(key)]
        for first in range(0, len(missing), _BATCH):
            sources = {number: point.channels.for_trial(number) for number in missing[first : first + _BATCH]}
            batches.append((Batch(key, experiment.seed, point.link, point.measure, sources), journal))
    return batches


def run_batches(
    batches: Sequence[tuple[Batch, Journal]],
    progress: Callable[[int], object],
    scheduler: str | None = None,
    workers: int | None = None,
) -> None:
    """Run batches, store each as it finishes, and tell `progress` how many trials it held."""
    with closing(map_tasks(_run_batch, [batch for batch, _ in batches], scheduler, workers)) as finished:
        for index, trials in finished:
            batch, journal = batches[index]
            journal.add(batch.key, trials)
            progress(len(trials))
