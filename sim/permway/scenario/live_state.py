"""The starting point of a forecast, which is a simulation of a real railway from today onwards.

The railway is called *live* because the service keeps its state up to date from its reports.
"""

from dataclasses import dataclass

from permway.arrays import Codes, Flags, Floats, Ints
from permway.rails.hidden import HiddenRails
from permway.track.known import KnownTrack
from permway.track.orders import SubstructureJob


@dataclass(frozen=True)
class LiveState:
    """What is known of a live railway at the moment when a forecast starts.

    Arrays cover the whole network. Times are seconds from that moment, so the past is negative.

    Attributes:
        laid: When each sleeper was new. One whose age is only a range has the oldest time in it.
        failed: Whether each sleeper has been reported failed.
        sleeper_order: NO_ORDER, ORDERED_LATER or ORDERED_NOW, for each sleeper's replacement.
        sound_at: When each sleeper that has not failed was last seen, or else laid.
        beside_failed: The seconds that it had by then spent next to a failed one.
        age_ranges: For each section whose ages are known only as a range, when the oldest sleeper
            was laid, when the youngest was, and when that was stated.
        rails: For each section, what its inspections imply about cracks that are still hidden.
        rail_state: The reported state of each rail element.
        rail_due: When the work that is on order for each element is due, or NEVER.
        failed_shares: The share counted as failed, by section and component. NaN is no count.
        renewal_ordered: Whether each section's renewal is on order.
        substructure_ordered: The substructure work that is on order, by section.
        since: The seconds since the last "inspection", "campaign", "rail test" and "grinding".
        inspected_every: The seconds that are assumed to have lain between past sleeper inspections.
        miss_chance: The chance that each of those missed a failed sleeper.
    """

    laid: Floats
    failed: Flags
    sleeper_order: Codes
    sound_at: Floats
    beside_failed: Floats
    age_ranges: dict[int, tuple[float, float, float]]
    rails: list[HiddenRails]
    rail_state: Codes
    rail_due: Ints
    failed_shares: Floats
    renewal_ordered: Flags
    substructure_ordered: dict[int, SubstructureJob]
    since: dict[str, int]
    inspected_every: float
    miss_chance: float

    def copy_into(self, known: KnownTrack, *, renews: bool) -> None:
        """Give a simulated railway just the knowledge that the real one has.

        Renewals stay on order only if the simulated policy *renews* at all.
        """
        known.laid[:] = self.laid
        known.failed[:] = self.failed
        known.sleeper_order[:] = self.sleeper_order
        known.rail_state[:] = self.rail_state
        known.rail_due[:] = self.rail_due
        known.renewal_ordered[:] = self.renewal_ordered & renews
        known.substructure_ordered = dict(self.substructure_ordered)
