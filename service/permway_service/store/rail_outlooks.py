"""Adding to open rail orders their chance of breaking, which depends on their section's whole history."""

import time

from sqlalchemy import Connection

from permway.live.order_book import UNFINISHED, Record
from permway.live.rail_outlook import RailOutlook
from permway_service.store import log, sections


class Outlooks:
    """For one request. Each section's is worked out once."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._now = connection, time.time()
        self._made: dict[str, RailOutlook] = {}

    def of(self, section: str) -> RailOutlook:
        if section not in self._made:
            _, state = sections.find(self._connection, section)
            self._made[section] = RailOutlook(state, log.live_policy(self._connection), self._now)
        return self._made[section]

    def added_to(self, order: Record) -> Record:
        if "rail" not in order or order["status"] not in UNFINISHED or order.get("ahead"):
            return order
        return order | {
            "break_chance": self.of(order["section"]).break_chance(order["rail"], order["element"]),
        }
