"""MQTT topics, and the filters that select them.

A topic is a path of levels, such as `permway/events/car-7`. In a filter, `+` stands for any one
level, and a final `#` for any number of them.
"""

from collections.abc import Iterator
from itertools import combinations, islice

from permway.errors import InputError, quoted

DEFAULT_FILTER = "permway/events/#"
_WILDCARDS = {"+", "#"}
_FILTER_LIMIT = 1_000  # characters
_MOST_FILTERS = 1_000  # enough for every filter that matches a topic of eight levels


def check_filter(topic_filter: str) -> None:
    """Refuse a filter that MQTT does not allow."""
    levels = topic_filter.split("/")
    is_plain_text = 0 < len(topic_filter) < _FILTER_LIMIT and topic_filter.isprintable()
    wildcards_are_whole_levels = all(
        level in _WILDCARDS or _WILDCARDS.isdisjoint(level) for level in levels
    )
    if not is_plain_text or not wildcards_are_whole_levels or "#" in levels[:-1]:
        raise InputError(
            f"--mqtt-topic is {quoted(topic_filter)}; give a filter such as {DEFAULT_FILTER}",
        )


def matches(topic_filter: str, topic: str) -> bool:
    """Return whether a subscription to *topic_filter* receives *topic*.

    A subscription that several clients share begins `$share/GROUP/` or `$queue/`, which is ignored.
    """
    filter_levels = topic_filter.split("/")
    if filter_levels[0] == "$share":
        filter_levels = filter_levels[2:]
    elif filter_levels[0] == "$queue":
        filter_levels = filter_levels[1:]
    levels = topic.split("/")
    if topic.startswith("$") and filter_levels[:1] in (["+"], ["#"]):
        return False  # A leading wildcard does not match the broker's own topics.
    if filter_levels[-1:] == ["#"]:
        filter_levels = filter_levels[:-1]
        levels = levels[: len(filter_levels)]
    if len(filter_levels) != len(levels):
        return False
    pairs = zip(filter_levels, levels, strict=True)
    return all(filter_level in ("+", topic_level) for filter_level, topic_level in pairs)


def filters_matching(topic: str) -> list[str]:
    """Return the filters that match *topic*, up to a limit, those with the fewest `+` first."""
    filters = islice(_all_filters(topic.split("/")), _MOST_FILTERS)
    return [topic_filter for topic_filter in filters if matches(topic_filter, topic)]


def _all_filters(levels: list[str]) -> Iterator[str]:
    """Yield each filter that is made by putting `+` for some levels, and `#` for the last ones."""
    for plus_count in range(len(levels) + 1):
        for length in range(plus_count, len(levels) + 1):
            for plus_indices in combinations(range(length), plus_count):
                prefix = levels[:length]
                for index in plus_indices:
                    prefix[index] = "+"
                yield "/".join([*prefix, "#"])
                if length == len(levels):
                    yield "/".join(prefix)
