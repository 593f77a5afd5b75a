"""Which sections need new rails and sleepers, and which of them get those this year."""

from dataclasses import dataclass

from permway.arrays import Flags, Floats, Ints, no_indices
from permway.decision.schedule import how_many_fit
from permway.tonnage.curves import Curves
from permway.tonnage.ranking import Ranking, is_under
from permway.track.known import KnownTrack
from permway.track.orders import Risk, WorkOrder


@dataclass(frozen=True)
class RenewalRule:
    """A section is worn out once its reliability is under `below`.

    Reliability runs from 0 to 1, and falls with the tonnage carried and the failures counted.
    `km_per_year` is how much track can be renewed in a year. If it is None, the decision function
    orders no renewals, though a work plan may still choose them.
    """

    below: float = Curves.plan_from
    km_per_year: float | None = None

    def is_worn_out(self, reliability: Floats) -> Flags:
        """Return which sections are worn out.

        Give the *reliability* without the substructure's, since a renewal does not improve that.
        """
        return is_under(reliability, self.below)

    def newly_due(self, known: KnownTrack, ranking: Ranking, sections: Ints) -> Ints:
        """Return those of *sections* that are worn out, and not yet on order."""
        if self.km_per_year is None:
            return no_indices()
        is_due = self.is_worn_out(ranking.superstructure) & ~known.renewal_ordered
        return sections[is_due[sections]]

    def share_out_year(self, queue_km: Floats, unused_km: float) -> tuple[int, float]:
        """Return how many of the waiting sections are renewed this year, and the km saved for next.

        What is left of a year's capacity is saved only while sections are waiting, and no more of
        it is used than the length of the first of them. So even a very long section gets its turn.

        Args:
            queue_km: The length of each section on order, worst first.
            unused_km: The capacity that earlier years left.
        """
        if self.km_per_year is None or not len(queue_km):
            return 0, 0.0
        allowed_km = self.km_per_year + min(unused_km, queue_km[0])
        renewed = how_many_fit(queue_km, allowed_km)
        if renewed == len(queue_km):
            return renewed, 0.0
        return renewed, allowed_km - float(queue_km[:renewed].sum())


def renewal_order(
    known: KnownTrack,
    rule: RenewalRule,
    curves: Curves,
    ranking: Ranking,
    section: int,
    now: int,
) -> WorkOrder:
    """Put a section's renewal into words. It has no date until a year's capacity reaches it."""
    reliability = float(ranking.superstructure[section])
    reason = (
        f"Reliability is {reliability:.4f} after {ranking.tonnage_mgt[section]:.1f} MGT, "
        f"under the {rule.below:g} at which this policy renews. The worst sections go first."
    )
    risk = Risk(
        "a failed component (1 - reliability)",
        before=1 - reliability,
        after=1 - curves.maintained_intercept,  # the intercept is the reliability of new track
    )
    return WorkOrder(
        known.layout.names[section],
        "renew-section",
        "deferred",
        issued=now,
        due=None,
        reason=reason,
        risk=risk,
    )
