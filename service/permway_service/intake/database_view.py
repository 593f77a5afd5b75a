"""The database as one piece of work sees it, and what that work relies on."""

import time

from sqlalchemy import Connection

from permway.live.policy import LivePolicy
from permway.live.state import SectionState
from permway_service.store import log, sections
from permway_service.store.sections import CachedState, SectionCache, SectionMetadata

_QUICK_SLEEPERS = 20_000
_QUICK_STATE_BYTES = 300_000


class TooSlowError(Exception):
    """This work would hold the write lock for too long, and must be done outside it."""


class DatabaseView:
    """Reads sections for one piece of work, and remembers which, so that a clash can be seen.

    If it is *hurried*, the write lock is held, and it refuses what would take long.
    """

    def __init__(
        self,
        connection: Connection,
        cache: SectionCache,
        *,
        hurried: bool = False,
    ) -> None:
        self.connection = connection
        self.head = log.head(connection)
        self.now_us = clock_us()
        self.seen: dict[str, SectionMetadata | None] = {}
        self._cache = cache
        self._hurried = hurried
        self._held: dict[str, CachedState | None] = {}

    @property
    def live(self) -> LivePolicy:
        return log.policy(self.connection, self.head.policy)

    def take_time(self) -> None:
        """Call this before any work whose cost is not small and bounded."""
        if self._hurried:
            raise TooSlowError

    def metadata(self, name: str) -> SectionMetadata | None:
        if name not in self.seen:
            self.seen[name] = sections.read_metadata(self.connection, name)
        return self.seen[name]

    def is_large(self, name: str) -> bool:
        """Return whether a section has so many sleepers, or so much open, that any work on it is slow."""
        metadata = self.metadata(name)
        if metadata is None:
            return False
        text_size = self._cache.text_size(self.connection, name, metadata.tag)
        return metadata.sleepers > _QUICK_SLEEPERS or text_size > _QUICK_STATE_BYTES

    def held(self, name: str) -> CachedState | None:
        """Return a section's present state, which is this work's own to change."""
        if name not in self._held:
            metadata = self.metadata(name)
            if self._hurried and self.is_large(name):
                raise TooSlowError
            self._held[name] = metadata and self._cache.take(self.connection, name, metadata.tag)
        return self._held[name]

    def state(self, name: str) -> SectionState | None:
        held = self.held(name)
        return held.state if held else None

    def is_current(self, connection: Connection) -> bool:
        """Return whether the policy, and every section that was read, are still as they were."""
        same_policy = log.head(connection).policy == self.head.policy
        return same_policy and all(
            sections.read_metadata(connection, name) == metadata
            for name, metadata in self.seen.items()
        )


def clock_us() -> int:
    """Return the time now, in microseconds. Everything that takes events in reads this clock."""
    return time.time_ns() // 1000
