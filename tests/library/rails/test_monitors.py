import numpy as np
import pytest

from permway.rails.monitors import Monitor
from permway.track.units import DAY, YEAR


def test_passes_begin_after_one_period_and_include_the_last_instant():
    assert Monitor("car", period_days=182.625).passes(0, 0, 2 * YEAR).tolist() == [
        YEAR // 2 * n for n in range(1, 5)
    ]
    assert Monitor("car", period_mgt=4).passes(12, 0, YEAR).tolist() == [
        YEAR // 3 * n for n in range(1, 4)
    ]


def test_whichever_comes_first_changes_over_as_traffic_grows():
    times = np.concatenate(
        [[0], Monitor("car", period_days=365, period_mgt=15).passes(10, 0.1, 12 * YEAR)],
    )
    carried = np.diff(10 * 1.1 ** (times / YEAR) / np.log(1.1))
    assert np.diff(times)[:3].tolist() == [365 * DAY] * 3
    assert carried[-3:] == pytest.approx(15)
    assert carried.max() < 15.001


def test_a_monitor_timed_by_tonnage_never_passes_idle_track():
    assert len(Monitor("car", period_mgt=4).passes(0, 0, YEAR)) == 0
