"""Adding to each unfinished rail order the chance that its rail breaks.

That chance depends on the section's whole history and on the clock, so it is not stored.
"""

import time

from sqlalchemy import Connection

from permway.live.order_book import UNFINISHED, Record
from permway.live.rail_outlook import RailOutlook
from permway_service.store import log, section_views


class RailOutlooks:
    """Each section's forecast of rail breaks, made when first needed. Make one per request."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._now = time.time()
        self._by_section: dict[str, RailOutlook] = {}

    def for_section(self, section: str) -> RailOutlook:
        """Return the outlook for a section's rails, under the live policy."""
        if section not in self._by_section:
            _, state = section_views.find(self._connection, section)
            policy = log.live_policy(self._connection)
            self._by_section[section] = RailOutlook(state, policy, self._now)
        return self._by_section[section]

    def with_break_chance(self, order: Record) -> Record:
        """Return an order with its `break_chance`, if it is for rail work that is waiting now."""
        if "rail" not in order or order["status"] not in UNFINISHED or order.get("ahead"):
            return order
        outlook = self.for_section(order["section"])
        return order | {"break_chance": outlook.break_chance(order["rail"], order["element"])}
