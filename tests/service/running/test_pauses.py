"""A full garbage collection stops every request, so it waits for a quiet moment."""

import pytest

from permway_service.running.pauses import is_time_to_collect


@pytest.mark.parametrize(
    ("minutes_since_last", "load", "expected"),
    [
        (0.5, 0.0, False),
        (2, 0.1, True),
        (2, 1.0, False),
        (31, 1.0, True),
    ],
)
def test_garbage_is_collected_when_quiet_or_long_overdue(minutes_since_last, load, expected):
    assert is_time_to_collect(minutes_since_last * 60, load) is expected
