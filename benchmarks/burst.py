"""Measure how many of a burst of MQTT events are logged, and how soon.

    python -m benchmarks.burst [EVENTS ...]

The broker is a Mosquitto with its queues as they are shipped.
"""

import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from tests.support.live import event
from tests.support.outside import stored_concerns
from tests.support.servers import Mosquitto, Service, eventually

BURST_SIZES = (10_000, 60_000, 100_000)
_LOGGED_METRIC = 'events_total{outcome="new"}'
_QUIET_SECONDS = 12  # Mosquitto reports what it has dropped every 10 s


def wait_until_quiet(service: Service) -> tuple[float, float]:
    """Wait until the service stops logging events. Return how many it logged, and when the last."""
    logged = 0.0
    last_logged = time.monotonic()
    while time.monotonic() < last_logged + _QUIET_SECONDS:
        time.sleep(0.5)
        logged_by_now = service.metric(_LOGGED_METRIC)
        if logged_by_now > logged:
            logged = logged_by_now
            last_logged = time.monotonic()
    return logged, last_logged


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
        logged, last_logged = wait_until_quiet(service)
    causes = [
        concern["cause"] for concern in stored_concerns(folder / "permway.db", "possible-loss")
    ]
    return (
        f"{count:,} published in {published_seconds:.1f} s; "
        f"{logged:,.0f} logged in {last_logged - began:.1f} s; concerns: {causes or 'none'}"
    )


def main() -> None:
    sizes = [int(argument) for argument in sys.argv[1:]] or BURST_SIZES
    for size in sizes:
        with tempfile.TemporaryDirectory() as scratch:
            print(measure(size, Path(scratch)), flush=True)


if __name__ == "__main__":
    main()
