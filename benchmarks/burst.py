"""A burst of events through a Mosquitto with its queues as shipped: how many are logged, how soon.

python -m benchmarks.burst [EVENTS ...]
"""

import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from tests.support.live import event
from tests.support.outside import concerns
from tests.support.servers import Mosquitto, Service, eventually

_LOGGED = 'events_total{outcome="new"}'
_QUIET_SECONDS = 12  # Mosquitto reports what it has dropped every 10 s


def measure(count: int, folder: Path) -> str:
    """Publish *count* events, one a message, and return a line that says what became of them."""
    days = (2200 + number / 10_000 for number in range(count))
    events = [event("tonnage.recorded", "Moor", day, added_mgt=0.0001) for day in days]
    with ExitStack() as stack:
        mosquitto = stack.enter_context(closing(Mosquitto(folder)))
        options = ["--scenario", "regional", "--mqtt", mosquitto.url]
        service = stack.enter_context(closing(Service(folder, *options))).start()
        eventually(lambda: service.metric("broker_up"))
        began = time.monotonic()
        mosquitto.publish(*events)
        published_seconds = time.monotonic() - began
        logged = 0.0
        last_logged = time.monotonic()
        while time.monotonic() < last_logged + _QUIET_SECONDS:
            time.sleep(0.5)
            if (now_logged := service.metric(_LOGGED)) > logged:
                logged = now_logged
                last_logged = time.monotonic()
    causes = [concern["cause"] for concern in concerns(folder / "permway.db", "possible-loss")]
    return (
        f"{count:,} published in {published_seconds:.1f} s; "
        f"{logged:,.0f} logged in {last_logged - began:.1f} s; concerns: {causes or 'none'}"
    )


if __name__ == "__main__":
    for size in map(int, sys.argv[1:] or [10_000, 60_000, 100_000]):
        with tempfile.TemporaryDirectory() as scratch:
            print(measure(size, Path(scratch)), flush=True)
