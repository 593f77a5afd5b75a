"""Running the finalists on fresh track, and saying which of them are shown to keep to the limits."""

from collections.abc import Callable, Mapping
from contextlib import closing

import numpy as np

from permway.parallel.worker_pool import WorkerPool
from permway.scenario.load import Scenario
from permway.stats.intervals import student_margin
from permway.studies.compare.estimates import ALPHA, Estimator
from permway.studies.compare.replications import Sample, batch_size, in_batches, replicate
from permway.studies.documents import Document
from permway.studies.search.judging import SPEND

_FEWEST = 4
_MANY_EVENTS = 30


def confirm(
    finals: Scenario,
    pool: WorkerPool,
    in_time: Callable[[float], bool],
) -> dict[str, Sample]:
    """`in_time` is told the share done. Once it says no, every policy is left with the same number of replications."""
    spec, samples = finals.spec, dict[str, Sample]()
    batches = in_batches(range(1, spec.replications + 1), batch_size(spec))
    with closing(replicate(finals, pool, batches, samples)) as running:
        for done in running:
            counts = {len(samples[name].totals) if name in samples else 0 for name in spec.policies}
            if (
                not in_time(done / spec.replications / len(spec.policies))
                and len(counts) == 1
                and min(counts) >= _FEWEST
            ):
                break
    return samples


class Verdicts:
    """`exact_breaks` has the policies whose broken rails are known with no sampling."""

    def __init__(
        self,
        finals: Scenario,
        samples: dict[str, Sample],
        limits: Mapping[str, float | None],
        exact_breaks: Mapping[str, float],
    ) -> None:
        self._baseline, self._samples, self._limits, self._exact = (
            finals.baseline,
            samples,
            limits,
            exact_breaks,
        )
        self._metrics = {name: sample.metrics() for name, sample in samples.items()}
        self.estimator = Estimator(finals.spec, self._metrics, max(len(samples) - 1, 1))

    def of(self, name: str) -> dict[str, Document]:
        """For each limit: its figure, the policy's mean, and whether that is shown to be within it."""
        return {
            key: self._spend(name, limit) if key == SPEND else self._count(name, key, limit)
            for key, limit in self._limits.items()
        }

    def _count(self, name: str, key: str, limit: float | None) -> Document:
        own, base = self._metrics[name][key], self._metrics[self._baseline][key]
        if (
            key == "broken_rails"
            and name in self._exact
            and (limit is not None or self._baseline in self._exact)
        ):
            bound = self._exact[self._baseline] if limit is None else limit
            return {
                "limit": bound,
                "value": self._exact[name],
                "met": self._exact[name] <= bound * (1 + 1e-9),
                "exact": True,
            }
        if limit is None:
            identical = bool((own == base).all() and own.sum() >= _MANY_EVENTS)
            met = identical or self.estimator.difference(name, self._baseline, key)["high"] <= 0
        else:
            met = self.estimator.level(name, key, corrected=True)["high"] <= limit
        return {
            "limit": float(base.mean()) if limit is None else limit,
            "value": float(own.mean()),
            "met": met,
            "exact": False,
        }

    def _spend(self, name: str, limit: float | None) -> Document:
        years = np.array(self._samples[name].spend).T
        highest = max(
            year.mean() + student_margin(year, ALPHA / self.estimator.comparisons) for year in years
        )
        return {
            "limit": limit,
            "value": float(years.mean(axis=1).max()),
            "met": bool(highest <= (limit or 0)),
            "exact": False,
        }
