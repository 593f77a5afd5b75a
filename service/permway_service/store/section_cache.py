"""Keeping the states of recently saved sections in memory."""

import threading
from dataclasses import dataclass

from sqlalchemy import Connection, Text, bindparam, func, select

from permway_service.store.prepared import PreparedStatement
from permway_service.store.schema import (
    states,
)
from permway_service.store.sections import CachedState, parse_state, read_state_row

# In the cache, a sleeper weighs 1, and so does a character of stored text.
_MAX_CACHE_WEIGHT = 6_000_000
_BASE_WEIGHT = 2_000  # of any section, however small

_SELECT_TEXT_SIZE = PreparedStatement(
    select(func.length(states.c.state)).where(
        states.c.section == bindparam("section_name", type_=Text),
    ),
)


@dataclass(slots=True)
class _CacheItem:
    """A state in the cache, the tag under which it was saved, and a measure of its memory."""

    tag: str
    cached: CachedState
    weight: int


class SectionCache:
    """The states that were saved most recently, so that the next event need not parse them again.

    A state is used only if its tag is the one in the database. So one that another process has
    changed since, or whose transaction was undone, is never used.
    """

    def __init__(self) -> None:
        self._items: dict[str, _CacheItem] = {}  # by section, the oldest first
        self._total_weight = 0
        self._lock = threading.Lock()

    def text_size(self, connection: Connection, name: str, tag: str) -> int:
        """Return the length of a section's stored text, without reading it."""
        item = self._items.get(name)
        if item and item.tag == tag:
            return item.cached.text_size
        row = _SELECT_TEXT_SIZE.first_row(connection, section_name=name)
        return int(row[0]) if row else 0

    def take(self, connection: Connection, name: str, tag: str) -> CachedState | None:
        """Return a section's state for changing, from memory or else from the database.

        It leaves the cache until it is put back, so a change that is given up leaves no trace.
        """
        with self._lock:
            item = self._pop(name)
        if item and item.tag == tag:
            return item.cached
        row = read_state_row(connection, name)
        if row is None:
            return None
        text, packed_lives = row
        state = parse_state(text, packed_lives)
        return CachedState(state, stored_lives=state.lives(), text_size=len(text))

    def put(self, name: str, tag: str, cached: CachedState) -> None:
        """Keep a state that has been saved under *tag*. If the cache is full, the oldest go."""
        weight = cached.state.section.sleepers + cached.text_size + _BASE_WEIGHT
        if cached.ahead:
            weight *= 2
        with self._lock:
            self._pop(name)
            self._items[name] = _CacheItem(tag, cached, weight)
            self._total_weight += weight
            while self._total_weight > _MAX_CACHE_WEIGHT and len(self._items) > 1:
                oldest = next(iter(self._items))
                self._pop(oldest)

    def _pop(self, name: str) -> _CacheItem | None:
        item = self._items.pop(name, None)
        if item:
            self._total_weight -= item.weight
        return item
