"""A live railway's known state, as a forecast starts from it."""

from dataclasses import dataclass

from permway.arrays import Codes, Flags, Floats, Ints
from permway.rails.hidden import HiddenRails
from permway.track.known import KnownTrack
from permway.track.orders import SubstructureJob


@dataclass(frozen=True)
class LiveState:
    """Arrays cover the whole network, and times are seconds from the start, so the past is negative.

    Each sleeper that is not `failed` was last seen or laid at `sound_at`, and had then spent `beside_failed` next to a
    failed one. `age_ranges` has, for a section whose ages are known only as a range, when the oldest and the youngest
    were laid and when that was said. `since` has the seconds since the last inspection, campaign, rail test and
    grinding. The looks so far were `inspected_every` so often, and each had the `miss_chance`.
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

    def tell(self, known: KnownTrack, *, renews: bool) -> None:
        """Give the simulated railway just the knowledge that the real one has."""
        for name in ("laid", "failed", "sleeper_order", "rail_state", "rail_due"):
            getattr(known, name)[:] = getattr(self, name)
        known.renewal_ordered[:] = self.renewal_ordered & renews
        known.substructure_ordered = dict(self.substructure_ordered)
