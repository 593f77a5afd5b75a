"""From a scenario to each section's works. Risk is the expected, discounted cost of failures over its years."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from permway.arrays import Floats
from permway.errors import InputError, quoted
from permway.scenario.initial import InitialState
from permway.scenario.load import Scenario
from permway.scenario.policies import decision_policy, is_unpriced
from permway.scenario.register import counted_shares, network_of
from permway.scenario.size import sized_section
from permway.scenario.study_spec import PlanSpec
from permway.simulation.items import BUILT_IN
from permway.studies.documents import figure
from permway.studies.plan.sleeper_risk import SleeperOutlook
from permway.studies.plan.works import (
    CAMPAIGN,
    NO_MORE,
    RAIL_RENEWAL,
    SUBSTRUCTURE,
    TRACK_RENEWAL,
    Duty,
    Job,
    SectionWorks,
)
from permway.studies.rails.rail_expectation import MEASURES, ExactRails
from permway.substructure.condition import useful_works
from permway.tonnage.ranking import rank
from permway.track.referencing import TOLERANCE_KM
from permway.track.traffic import years_of_traffic

_AGE_STEPS = 32
_RAIL_RISKS = ("broken_rails", "rail_repairs", "closure_hours", "expected_derailments")


class Appraisal:
    """After the plan's last year, a campaign is taken to come every year, and nothing more to be renewed."""

    def __init__(self, scenario: Scenario, plan: PlanSpec) -> None:
        self.horizon = max(math.ceil(scenario.spec.years), plan.years + 1)
        self._spec = spec = scenario.spec.model_copy(update={"years": self.horizon})
        self._scenario, self._plan, self._years = (
            replace(scenario, spec=spec),
            plan,
            range(1, plan.years + 1),
        )
        self._keys = spec.policies[scenario.baseline]
        self._policy = decision_policy(spec, self._keys)
        self._worth: Floats = (1 + spec.discount_rate) ** -(np.arange(self.horizon) + 0.5)
        self._traffic = np.array(
            [
                years_of_traffic(half / 2, spec.tonnage_growth)
                for half in range(2 * self.horizon + 1)
            ],
        )
        self._outlooks: dict[bytes, tuple[Floats, Floats]] = {}
        self._rails: dict[int, ExactRails] = {}

    def notes(self) -> Iterator[str]:
        spec, costs, prices = self._spec, self._spec.costs, self._policy.sleeper_rule.prices
        if spec.sleepers and is_unpriced(self._keys, costs):
            two, three = figure(prices.cluster_2), figure(prices.cluster_3)
            yield f"Clusters of two and three are assumed to cost {two} and {three}; set costs.cluster_2 and cluster_3."
        if spec.sleepers and spec.sleepers.neighbour_wear != [1, 1]:
            yield "The plan takes sleepers to fail independently, so it understates the risk of putting campaigns off."
        if spec.sleepers and not self._campaigns_are_priced():
            yield "No campaign is planned, since neither costs.sleeper_major nor major_per_km is given."
        if spec.rails and self._plan.rail_renewal_per_km is None:
            yield "No rails are renewed on their own, since plan.rail_renewal_per_km is not given."
        if not costs.renewal_per_km:
            yield "No track is renewed, even if it is urgent, since costs.renewal_per_km is not given."
        if (
            any(section.substructure for section in spec.sections)
            and not costs.substructure_per_km_year
        ):
            yield (
                "Substructure failure has no price, so its works remove little "
                "risk; set costs.substructure_per_km_year."
            )

    def _campaigns_are_priced(self) -> bool:
        return bool(
            self._spec.sleepers
            and (self._spec.costs.sleeper_major or self._spec.costs.major_per_km),
        )

    def section(self, at: int) -> SectionWorks:
        plan, costs, hours, closed = (
            self._plan,
            self._spec.costs,
            self._spec.hours,
            self._plan.closed_hours_per_km,
        )
        section = sized_section(self._spec, self._spec.sections[at])

        def use(
            cost: float,
            crew_hours: float,
            closed_hours: float,
            sleepers: float = 0,
        ) -> tuple[float, float, float]:
            crew = crew_hours * section.length_km + sleepers * hours.sleeper_major
            return (
                cost * section.length_km + sleepers * costs.sleeper_major,
                crew / plan.hours_per_crew_day,
                closed_hours * section.length_km,
            )

        rails, wear = self._rail_risks(at), self._wear_risks(at)
        works, last = SectionWorks(rails[0] + wear[0]), plan.years + 1
        failed, risks = (section.sleepers * figures for figures in self._outlook(at))
        new = section.sleepers * self._outlook(None)[1]
        for after in range(last if self._campaigns_are_priced() else 1):
            works.offer(NO_MORE, after, (0, 0, 0), self._to_the_end(risks, after, 0))
            for year in self._years[after:]:
                since = float(risks[after, after:year] @ self._worth[after:year])
                if self._campaigns_are_priced():
                    taken = use(
                        costs.major_per_km,
                        hours.major_per_km,
                        closed.campaign,
                        float(failed[after, year]),
                    )
                    works.offer(Job(year, CAMPAIGN), after, taken, since)
                if costs.renewal_per_km:
                    risk = (
                        since
                        + self._to_the_end(new, 0, year)
                        + rails[year]
                        + wear[year]
                        - rails[0]
                        - wear[0]
                    )
                    taken = use(costs.renewal_per_km, hours.renewal_per_km, closed.track_renewal)
                    works.offer(Job(year, TRACK_RENEWAL), after, taken, risk)
        for year in self._years if plan.rail_renewal_per_km and self._spec.rails else ():
            taken = use(
                plan.rail_renewal_per_km or 0,
                plan.rail_renewal_hours_per_km,
                closed.rail_renewal,
            )
            works.offer(Job(year, RAIL_RENEWAL), 0, taken, rails[year] - rails[0])
        if substructure := section.substructure:
            now = self._substructure_risk(at, substructure.failure_probability)
            works.fixed_risk += now * float(self._worth.sum())
            for work in useful_works(substructure):
                change, taken = (
                    self._substructure_risk(at, work.failure_probability) - now,
                    use(work.cost_per_km, hours.substructure_per_km, closed.substructure),
                )
                for year in self._years:
                    works.offer(
                        Job(year, SUBSTRUCTURE, work.name),
                        0,
                        taken,
                        change * float(self._worth[year:].sum()),
                    )
        works.duties = list(self._duties(at, works.jobs))
        return works

    def _to_the_end(self, risks: Floats, after: int, laid: int) -> float:
        """The sleepers' risk from their campaign in their own year `after`.

        Their years count from the plan's year `laid`.
        """
        resumed, worth = self._plan.years + 1 - laid, self._worth[laid:]
        yearly = risks.diagonal()[resumed : len(worth)]
        return float(risks[after, after:resumed] @ worth[after:resumed] + yearly @ worth[resumed:])

    def _outlook(self, at: int | None) -> tuple[Floats, Floats]:
        """A sleeper's chance of being failed, and its risks: in this section, or in one just renewed."""
        model, prices = self._policy.sleeper_model, self._policy.sleeper_rule.prices
        if model is None:
            return np.zeros((self.horizon + 1,) * 2), np.zeros((self.horizon + 1, self.horizon))
        ages, shares = (np.zeros(1), np.ones(1)) if at is None else self._ages(at)
        if (key := ages.tobytes() + shares.tobytes()) not in self._outlooks:
            outlook = SleeperOutlook(model, ages, shares, self.horizon, float(ages.mean()))
            self._outlooks[key] = outlook.failed, outlook.risks(prices.cluster_2, prices.cluster_3)
        return self._outlooks[key]

    def _ages(self, at: int) -> tuple[Floats, Floats]:
        """The ages of the sound sleepers, and the share of the section at each."""
        keys, surveyed = self._spec.sections[at], self._scenario.start.sleepers.get(at)
        youngest, oldest = keys.sleeper_age_years or (0, 0)
        ages = youngest + (oldest - youngest) * (np.arange(_AGE_STEPS) + 0.5) / _AGE_STEPS
        if surveyed is None:
            return ages, np.full(_AGE_STEPS, 1 / _AGE_STEPS)
        sleepers, sound = (
            sized_section(self._spec, keys).sleepers,
            surveyed.age_years[~surveyed.failed],
        )
        known, counts = np.unique(sound[~np.isnan(sound)].round(1), return_counts=True)
        rest = (sleepers - counts.sum() - surveyed.failed.sum()) / _AGE_STEPS
        return np.append(ages, known), np.append(np.full(_AGE_STEPS, rest), counts) / sleepers

    def _rail_risks(self, at: int) -> list[float]:
        """With no renewal, and then with one in each year, under the baseline's monitors."""
        costs, rails = self._spec.costs, self._spec.rails
        prices = np.array(
            [
                BUILT_IN[name].price_in(self._spec) if name in _RAIL_RISKS else 0.0
                for name in MEASURES
            ],
        )
        if rails is None:
            return [0.0] * (self._plan.years + 1)
        old = prices @ self._exact(0).outcome(at).yearly
        if not (costs.renewal_per_km or self._plan.rail_renewal_per_km):
            return [float(old @ self._worth)] * (self._plan.years + 1)
        news = (
            prices @ self._exact(year if self._spec.tonnage_growth else 1).outcome(at).yearly
            for year in self._years
        )
        renewed = (
            np.append(old[:year], new[:-year]) for year, new in zip(self._years, news, strict=True)
        )
        return [float(yearly @ self._worth) for yearly in (old, *renewed)]

    def _exact(self, laid: int) -> ExactRails:
        """The rails as they are, or new ones under the traffic of the year when they are `laid`."""
        if laid not in self._rails:
            scenario, growth = self._scenario, (1 + self._spec.tonnage_growth) ** laid
            if laid:
                new = {"tonnage_mgt": 0.0, "rail_age_years": 0.0}
                sections = [
                    s.model_copy(update=new | {"annual_mgt": (s.annual_mgt or 0) * growth})
                    for s in self._spec.sections
                ]
                scenario = replace(
                    scenario,
                    spec=self._spec.model_copy(update={"sections": sections}),
                    start=InitialState(),
                )
            self._rails[laid] = ExactRails(scenario, scenario.baseline)
        return self._rails[laid]

    def _wear_risks(self, at: int) -> list[float]:
        """Likewise for 1 - reliability by the tonnage model, if that has a price."""
        keys, curves = self._spec.sections[at], self._policy.curves
        carried, price = (
            (keys.annual_mgt or 0) * self._traffic,
            self._plan.unreliability_per_km_year * (keys.length_km or 0),
        )
        old = 1 - self._reliability(at, carried[1::2])
        renewed = (
            np.append(old[:year], 1 - curves.maintained(carried[1::2][year:] - carried[2 * year]))
            for year in self._years
        )
        return [price * float(yearly @ self._worth) for yearly in (old, *renewed)]

    def _reliability(self, at: int, carried_mgt: Floats) -> Floats:
        keys = self._spec.sections[at]
        shares = counted_shares(keys, self._spec.tonnage)[np.newaxis]
        return rank(
            self._policy.curves,
            (keys.tonnage_mgt or 0) + carried_mgt,
            shares,
        ).superstructure

    def _substructure_risk(self, at: int, chance: float) -> float:
        """For a year."""
        keys, costs, rule = self._spec.sections[at], self._spec.costs, self._policy.substructure
        slowed = chance >= rule.restriction and rule.slows(keys.speed_kmh)
        return (keys.length_km or 0) * (
            chance * costs.substructure_per_km_year + slowed * costs.restriction_per_km_year
        )

    def _duties(self, at: int, offered: list[Job]) -> Iterator[Duty]:
        keys, rule = self._spec.sections[at], self._policy.substructure

        def by(year: int, *works: str) -> frozenset[Job]:
            return frozenset(
                job for job in offered if job.year <= max(year, 1) and job.work in works
            )

        carried = (keys.annual_mgt or 0) * self._traffic[::2][: self._plan.years + 1]
        renewals = self._policy.renewals
        urgent = renewals.is_worn_out(self._reliability(at, carried))
        why = "it is urgent"
        if renewals.below != self._policy.curves.plan_from:
            why = f"its reliability is under {renewals.below:g}"
        if (
            self._plan.renew_urgent
            and urgent.any()
            and (jobs := by(year := int(urgent.argmax()), TRACK_RENEWAL))
        ):
            yield Duty(
                jobs,
                f"{why} by the end of year {year}" if year else f"{why} now",
            )
        substructure, year = (
            keys.substructure and keys.substructure.substructure(),
            math.ceil(rule.days / 365.25),
        )
        if (
            substructure
            and substructure.failure_probability >= rule.intervention
            and year <= self._plan.years
        ):
            enough = {work.name for work in rule.sufficient_works(substructure)}
            if jobs := frozenset(job for job in by(year, SUBSTRUCTURE) if job.name in enough):
                yield Duty(jobs, "its substructure is past the intervention level")
        for required in (entry for entry in self._plan.required if entry.section == keys.section):
            if not (
                jobs := by(
                    required.by_year,
                    required.work,
                    *[TRACK_RENEWAL] * (required.work != SUBSTRUCTURE),
                )
            ):
                mend = "give that work a price, or the section a substructure result"
                raise InputError(
                    f"{self._scenario.source}: plan.required asks for a {required.work} "
                    f"on {quoted(keys.section)}; {mend}",
                )
            yield Duty(jobs, f"a {required.work} is required by year {required.by_year}")


def link_neighbours(scenario: Scenario, works: list[SectionWorks]) -> None:
    """Sections are neighbours if their chainages meet on one track."""
    extents = network_of(scenario.spec.sections).extents
    placed = sorted(
        (e.line, e.track, e.from_km, e.to_km, at)
        for at, e in enumerate(extents)
        if not math.isnan(e.from_km)
    )
    for before, after in pairwise(placed):
        if before[:2] == after[:2] and abs(after[2] - before[3]) <= TOLERANCE_KM:
            works[after[4]].follows = before[4]
