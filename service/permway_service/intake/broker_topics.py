"""MQTT topics, and the filters that select them."""

from collections.abc import Iterator
from itertools import combinations, islice

from permway.errors import InputError, quoted

DEFAULT_FILTER = "permway/events/#"
_MOST_FILTERS = 1_000  # enough for every filter that matches a topic of eight levels


def check_filter(topic_filter: str) -> None:
    """Refuse a filter that MQTT does not allow."""
    levels = topic_filter.split("/")
    stand_alone = all(level in ("+", "#") or not {"+", "#"} & set(level) for level in levels)
    is_plain = 0 < len(topic_filter) < 1_000 and topic_filter.isprintable()
    if not (is_plain and stand_alone and "#" not in levels[:-1]):
        raise InputError(
            f"--mqtt-topic is {quoted(topic_filter)}; give a filter such as {DEFAULT_FILTER}",
        )


def matches(topic_filter: str, topic: str) -> bool:
    """Say whether a subscription to *topic_filter*, shared or not, receives *topic*."""
    wanted = topic_filter.split("/")
    if wanted[0] == "$share":
        wanted = wanted[2:]
    elif wanted[0] == "$queue":
        wanted = wanted[1:]
    levels = topic.split("/")
    if topic.startswith("$") and wanted[:1] in (["+"], ["#"]):
        return False
    if wanted[-1:] == ["#"]:
        wanted = wanted[:-1]
        levels = levels[: len(wanted)]
    if len(wanted) != len(levels):
        return False
    return all(want in ("+", level) for want, level in zip(wanted, levels, strict=True))


def filters_matching(topic: str) -> list[str]:
    """Return the filters that match *topic*, those with the fewest `+` first."""
    filters = islice(_all_filters(topic.split("/")), _MOST_FILTERS)
    return [topic_filter for topic_filter in filters if matches(topic_filter, topic)]


def _all_filters(levels: list[str]) -> Iterator[str]:
    for wildcards in range(len(levels) + 1):
        for length in range(wildcards, len(levels) + 1):
            for places in combinations(range(length), wildcards):
                start = ["+" if place in places else levels[place] for place in range(length)]
                yield "/".join([*start, "#"])
                if length == len(levels):
                    yield "/".join(start)
