"""Closing failed sleepers: because they were replaced, proved sound, or were reported in error."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from permway.live.assets import sleeper_defects
from permway.live.assets.sleeper_defects import numbers_in_words
from permway.live.payloads import DefectClosed, WorkCompleted
from permway.live.places import sleeper_indices
from permway.live.section_update import SectionUpdate
from permway.live.state import SectionState


def replace_sleepers(update: SectionUpdate, data: WorkCompleted) -> str:
    """Record that sleepers were replaced or, with `nothing_found`, that they proved sound."""
    indices = sleeper_indices(update.state.section, data.sleepers or [], "data.sleepers")
    numbers = (indices + 1).tolist()
    if data.nothing_found:
        sound = resolve_sleepers(update, numbers, "not-found", data.note)
        return f"Sleepers {numbers_in_words(sound)} were found sound."
    replacement = data.replacement or _usual_replacement(update)
    replaced = resolve_sleepers(update, numbers, "mended", data.note, replacement=replacement)
    return f"Sleepers {numbers_in_words(replaced)} are replaced with {replacement} ones."


def close_named_sleepers(
    update: SectionUpdate,
    data: DefectClosed,
    defect_sleepers: Sequence[int],
) -> str:
    """Close the sleepers that an event lists or, if it lists none, all of its defect's.

    *defect_sleepers* are the numbers in the defect that the event names. Sleepers that were mended
    or found sound are closed even if a late survey has since put them in another defect. Those that
    were reported in error are closed only in this one.
    """
    if not data.sleepers:
        numbers = set(defect_sleepers)
    elif data.outcome == "in-error":
        numbers = set(data.sleepers).intersection(defect_sleepers)
    else:
        failed = sleeper_defects.failed_sleepers(update.state)
        numbers = set(data.sleepers).intersection(failed.tolist())
    closed = resolve_sleepers(update, numbers, data.outcome, data.note)
    return f"Sleepers closed as {data.outcome}: {len(closed):,}."


def resolve_sleepers(
    update: SectionUpdate,
    numbers: Iterable[int],
    status: str,
    note: str,
    *,
    replacement: str | None = None,
    order_status: str = "done",
) -> list[int]:
    """Close sleepers, take them off their orders, and ease the restrictions over them.

    Return the numbers of those closed, which leave out any that `protection.may_close` refuses.

    Args:
        status: "mended", "not-found" or "in-error".
        replacement: What mended sleepers were replaced with, or None for the policy's usual kind.
        order_status: The status for an order that is left with no sleepers. If they were reported
            in error, it is cancelled instead.
    """
    state = update.state
    time = update.event.time
    # This first review marks any restriction that today's rules would not have imposed.
    sleeper_defects.review_sleepers(update)
    closed = sleeper_defects.close_sleepers(update, numbers, status, note)

    indices = sleeper_defects.on_section(state, np.array(closed, np.int64)) - 1
    if status == "mended":
        state.asset_history.sleepers_replaced(indices.tolist(), state.known.laid, time)
        state.timeline.sleepers_learned = time
    else:
        for index in indices.tolist():
            state.asset_history.failed_since.pop(index, None)
    are_new = status == "mended" and (replacement or _usual_replacement(update)) == "new"
    state.known.sleepers_replaced(indices, time, new=are_new)

    if status == "in-error":
        order_status = "cancelled"
    endings = dict.fromkeys(closed, update.ending(note))
    state.orders.take_sleepers(endings, order_status, state.orders.of_kind("replace-sleepers"))
    sleeper_defects.review_sleepers(update, closed)
    return closed


@contextmanager
def keeping_open_failures(state: SectionState) -> Iterator[None]:
    """Keep the sleepers of open defects failed, and on order, whatever the block does to them."""
    indices = sleeper_defects.on_section(state, sleeper_defects.failed_sleepers(state)) - 1
    order_codes = state.known.sleeper_order[indices]
    yield
    state.known.failed[indices] = True
    state.known.sleeper_order[indices] = order_codes


def _usual_replacement(update: SectionUpdate) -> str:
    """Return what failed sleepers are replaced with when an event does not say."""
    model = update.live.policy.sleeper_model
    return model.replacement if model else "new"
