"""The database as one piece of work sees it, with a record of what that work relies on."""

import time

from sqlalchemy import Connection

from permway.live.policy import LivePolicy
from permway.live.state import SectionState
from permway_service.store import log, sections
from permway_service.store.section_cache import SectionCache
from permway_service.store.sections import CachedState, SectionMetadata

# A section that is over either limit is too large to work on under the write lock.
_MOST_QUICK_SLEEPERS = 20_000
_MOST_QUICK_STATE_BYTES = 300_000


class TooSlowError(Exception):
    """This work would hold the write lock for too long, and must be done outside it."""


class DatabaseView:
    """Reads sections for one piece of work, and remembers which it has read.

    Before the work is committed, `is_current` can then tell whether another writer has changed any
    of them. A view that *must_be_quick* is used under the write lock, and raises `TooSlowError`
    instead of doing anything that would take long.

    Attributes:
        connection: The transaction that it reads in.
        head: The log's last entry when the view was made.
        now_us: The time when the view was made, which all of the work takes as the present.
        metadata_read: The metadata of each section that was looked up, or None if there was no
            such section.
    """

    def __init__(
        self,
        connection: Connection,
        cache: SectionCache,
        *,
        must_be_quick: bool = False,
    ) -> None:
        self.connection = connection
        self.head = log.head(connection)
        self.now_us = clock_us()
        self.metadata_read: dict[str, SectionMetadata | None] = {}
        self._cache = cache
        self._must_be_quick = must_be_quick
        self._checked_out: dict[str, CachedState | None] = {}

    @property
    def live_policy(self) -> LivePolicy:
        """The policy that was live when the view was made."""
        return log.policy(self.connection, self.head.policy)

    def begin_slow_work(self) -> None:
        """Raise `TooSlowError` if this view must be quick.

        Call this before any work whose cost is not small and bounded.
        """
        if self._must_be_quick:
            raise TooSlowError

    def metadata(self, section: str) -> SectionMetadata | None:
        """Return a section's metadata, if it exists, and note that this work relies on it."""
        if section not in self.metadata_read:
            self.metadata_read[section] = sections.read_metadata(self.connection, section)
        return self.metadata_read[section]

    def is_large(self, section: str) -> bool:
        """Return whether a section has so many sleepers, or so long a state, that work is slow."""
        metadata = self.metadata(section)
        if metadata is None:
            return False
        state_bytes = self._cache.text_size(self.connection, section, metadata.tag)
        return metadata.sleepers > _MOST_QUICK_SLEEPERS or state_bytes > _MOST_QUICK_STATE_BYTES

    def check_out(self, section: str) -> CachedState | None:
        """Take a section's present state out of the cache, so that this work may change it.

        Later calls return the same object. It is None if there is no such section.
        """
        if section not in self._checked_out:
            metadata = self.metadata(section)
            if self._must_be_quick and self.is_large(section):
                raise TooSlowError
            cached = None
            if metadata is not None:
                cached = self._cache.take(self.connection, section, metadata.tag)
            self._checked_out[section] = cached
        return self._checked_out[section]

    def state(self, section: str) -> SectionState | None:
        """Check a section out and return its state, or None if there is no such section."""
        cached = self.check_out(section)
        return cached.state if cached else None

    def is_current(self, connection: Connection) -> bool:
        """Return whether the policy, and every section that was read, are still as they were.

        *connection* is the later transaction, in which the work is to be committed.
        """
        if log.head(connection).policy != self.head.policy:
            return False
        return all(
            sections.read_metadata(connection, section) == metadata
            for section, metadata in self.metadata_read.items()
        )


def clock_us() -> int:
    """Return the time now, in microseconds. Everything that takes events in reads this clock."""
    return time.time_ns() // 1000
