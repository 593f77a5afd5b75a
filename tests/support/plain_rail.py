"""Rail elements stepped day by day, with every pass of every monitor drawn. It shares no code with Permway."""

from collections import Counter

import numpy as np


def step_daily(rails, monitors, elements, days, seed):
    """Counts for each element. Periods and delays are whole days, and the stages' scales are in months."""
    rng = np.random.default_rng(seed)
    counts = Counter()
    enters, due = np.zeros((3, elements)), np.full(elements, np.inf)

    def start(which, now, cracked=False):
        size = int(which.sum())
        stays = [
            rng.weibull(rails[s]["shape"], size) * rails[s]["scale_months"] * 365.25 / 12
            for s in ("ok", "x1", "x2")
        ]
        stays[0] = stays[0] * ~np.broadcast_to(cracked, size)
        enters[:, which], due[which] = now + np.cumsum(stays, axis=0), np.inf

    def visit(day):
        state, here = (enters <= day).sum(axis=0), due <= day
        broken, cracked = here & (state == 3), here & (state > 0) & (state < 3)
        counts.update(
            false_alarms=(here & (state == 0)).sum(),
            rail_repairs=cracked.sum(),
            broken_rails=broken.sum(),
        )
        counts["break_exposure_hours"] += 24 * (day - enters[2, broken]).sum()
        due[here] = np.inf
        start(broken, day)
        start(cracked, day, rng.random(cracked.sum()) > rails["repair_success"])

    start(np.ones(elements, bool), 0)
    for day in range(1, days + 1):
        visit(day)
        for m in (monitor for monitor in monitors if day % monitor["period_days"] == 0):
            state = (enters <= day).sum(axis=0)
            seen = (
                rng.random(elements)
                < np.array([m["false_alarm"], m["detect_x1"], m["detect_x2"], m["detect_broken"]])[
                    state
                ]
            )
            confused = (
                rng.random(elements) < np.array([0, m["confuse_x1"], m["confuse_x2"], 0])[state]
            )
            said = np.where(confused, 3 - state, np.maximum(state, 1 if m["detect_x1"] else 2))
            delay = np.array([0, m["repair_x1_days"], m["repair_x2_days"], 0])[said]
            due[seen] = np.minimum(due, day + delay)[seen]
        visit(day)
    still_broken = enters[2] <= days
    counts.update(
        broken_rails=still_broken.sum(),
        break_exposure_hours=24 * (days - enters[2, still_broken]).sum(),
    )
    return {name: count / elements for name, count in counts.items()}
