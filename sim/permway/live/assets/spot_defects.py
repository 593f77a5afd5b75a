"""Closing and easing spot defects, each of which has its own place, order and restriction.

To *ease* a defect is to give it a temporary repair, such as joint bars bolted across a crack, so
that trains may go faster until it is mended.
"""

from dataclasses import replace

from permway.errors import quoted
from permway.live import protection
from permway.live.asset import LiveAsset
from permway.live.clock import format_timestamp
from permway.live.defects import Defect
from permway.live.event import EventError
from permway.live.payloads import DefectClosed, DefectEased
from permway.live.restrictions import SpeedRestriction
from permway.live.section_update import SectionUpdate
from permway.track.orders import Restriction

_SPEED_ROUNDING_KMH = 0.05  # limits are shown rounded, and a planner may give the figure shown


class SpotDefectAsset(LiveAsset):
    """An asset whose defects are spot defects, as those of the rails and the geometry are."""

    def close_defect(self, update: SectionUpdate, defect: Defect, data: DefectClosed) -> str:
        description = defect.in_words(update.state.section)
        if data.sleepers:
            raise EventError(f"data.sleepers does not go with {description}; remove it")
        if not protection.may_close(update, defect, data.outcome):
            return f"This does not close {description}."
        self._close(update, defect, data.outcome, data.note)
        return f"This closes {description} as {data.outcome}."

    def ease_defect(self, update: SectionUpdate, defect: Defect, data: DefectEased) -> str:
        """Record a temporary repair, which sets the speed until the defect is mended or grows."""
        description = defect.in_words(update.state.section)
        speed_by_rule = self._speed_by_rule(update, defect, data.repair)
        speed = speed_by_rule
        if data.speed_kmh is not None:
            _check_stated_speed(update, data.speed_kmh, data.repair, speed_by_rule)
            speed = protection.stated_speed(data.speed_kmh)
        if speed is None:
            raise EventError(
                "data.speed_kmh is missing, and no rule pack gives a speed for "
                f"{quoted(data.repair)} on {description}; have a planner give one",
            )
        if not protection.may_close(update, defect, "eased"):
            return f"This does not ease {description}."

        has_no_limit = update.state.section.speed_kmh is None and speed_by_rule is None
        if has_no_limit and defect.kind == "break":
            update.raise_concern(
                "confirm",
                f"Trains may now pass {description} at {speed.words}. Neither a rule pack nor the "
                "register has a speed to check that against. Confirm it.",
                defect.id,
            )
        repair = {
            "repair": data.repair,
            "time": format_timestamp(update.event.time),
            "note": data.note,
        }
        defect = replace(defect, temporary_repair=repair)
        protection.store_defect(update, defect)
        # `restrict` can only tighten, so the old speed must be cleared first.
        restrictions = update.state.restrictions
        if old := restrictions.open.get(protection.restriction_id(defect)):
            cleared = replace(old, speed=None, tightening=None, lifted=None, lifted_speed=None)
            restrictions.put(cleared)
        protection.restrict(update, defect, speed)
        return (
            f"With {data.repair}, the speed over {description} is {speed.words}. "
            "It stays open until it is mended."
        )

    def show_speed(self, update: SectionUpdate, restriction: SpeedRestriction) -> None:
        defect = update.state.defects.open[restriction.defects[0]]
        protection.show_speed(update, defect)

    def close_renewed_defect(self, update: SectionUpdate, defect: Defect, note: str) -> None:
        if protection.may_close(update, defect, "mended"):
            protection.close(update, defect, "mended", note, order_status="superseded")

    def _close(self, update: SectionUpdate, defect: Defect, status: str, note: str) -> None:
        """Close a defect, once `protection.may_close` has allowed it."""
        protection.close(update, defect, status, note)

    def _speed_by_rule(
        self,
        update: SectionUpdate,
        defect: Defect,
        repair: str,
    ) -> Restriction | None:
        """Return the speed that the rule packs allow after a temporary repair, if they give one."""
        return None


def _check_stated_speed(
    update: SectionUpdate,
    speed_kmh: float,
    repair: str,
    speed_by_rule: Restriction | None,
) -> None:
    """Refuse a planner's speed that is over the rule packs' for that repair, or the section's."""
    limits_kmh: dict[str, float | None] = {}
    if speed_by_rule:
        limits_kmh[f"the rule pack's speed over {repair.casefold()}"] = speed_by_rule.speed_kmh
    limits_kmh["the section's speed"] = update.state.section.speed_kmh
    for name, limit_kmh in limits_kmh.items():
        if limit_kmh is not None and speed_kmh > limit_kmh + _SPEED_ROUNDING_KMH:
            raise EventError(
                f"data.speed_kmh is {speed_kmh:g}, over {name}; give at most {limit_kmh:.4g}",
            )
