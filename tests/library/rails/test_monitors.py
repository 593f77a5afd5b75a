"""When a monitor passes, by time, by tonnage, or by whichever comes first."""

import numpy as np
import pytest

from permway.rails.monitors import Monitor
from permway.track.units import DAY, YEAR


def test_passes_begin_after_one_period_and_include_the_last_instant():
    by_time = Monitor("car", period_days=182.625).passes(annual_mgt=0, growth=0, end=2 * YEAR)
    assert by_time.tolist() == [YEAR // 2 * number for number in range(1, 5)]

    by_tonnage = Monitor("car", period_mgt=4).passes(annual_mgt=12, growth=0, end=YEAR)
    assert by_tonnage.tolist() == [YEAR // 3 * number for number in range(1, 4)]


def test_whichever_comes_first_changes_over_as_traffic_grows():
    car = Monitor("car", period_days=365, period_mgt=15)

    times = np.append(0, car.passes(annual_mgt=10, growth=0.1, end=12 * YEAR))

    mgt_between_passes = np.diff(10 * 1.1 ** (times / YEAR) / np.log(1.1))
    assert np.diff(times)[:3].tolist() == [365 * DAY] * 3
    assert mgt_between_passes[-3:] == pytest.approx(15)
    assert mgt_between_passes.max() < 15.001


def test_a_monitor_timed_by_tonnage_never_passes_idle_track():
    assert len(Monitor("car", period_mgt=4).passes(annual_mgt=0, growth=0, end=YEAR)) == 0
