"""Cutting a long run of events into batches, each of a limited count and size."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def limited_batches(
    items: Iterable[Item],
    size_of: Callable[[Item], int],
    most_items: int,
    most_size: int,
) -> Iterator[list[Item]]:
    """Yield the items in order, in batches. One that is over *most_size* gets a batch to itself."""
    batch: list[Item] = []
    batch_size = 0
    for item in items:
        is_too_large = batch_size + size_of(item) > most_size
        if batch and (len(batch) == most_items or is_too_large):
            yield batch
            batch = []
            batch_size = 0
        batch.append(item)
        batch_size += size_of(item)
    if batch:
        yield batch
