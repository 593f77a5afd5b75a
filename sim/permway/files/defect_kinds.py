"""The names and codes of the kinds of rail defect, in the three groups that are judged differently.

A *transverse* defect grows across the rail, and is sized by the share of the head that it covers. A
*lengthwise* one, such as a split head, is sized by its length along the rail. A *break* has parted
the rail. The codes are those of North American railroads, and the numbers those of UIC 712.
"""

import re

from permway.files.units import lookup_key
from permway.files.words import index_by_word

TRANSVERSE = "transverse"
LENGTHWISE = "lengthwise"
BREAK = "break"
NO_DEFECT = "none"
GROUPS = (TRANSVERSE, LENGTHWISE, BREAK, NO_DEFECT)

_GROUP_BY_NAME = index_by_word(
    {
        TRANSVERSE: (
            "transverse, transverse defect, transverse crack, transverse fissure, "
            "compound fissure, detail fracture, engine burn fracture, tache ovale, kidney, "
            "defective weld, weld defect, defective field weld, defective plant weld, "
            "thermite weld, thermit weld, flash butt weld, electric flash butt weld, "
            "oxyacetylene weld, "
            "td, tdd, tdt, tdc, tf, cf, df, ebf, tw, efbw, oaw, dw, dwf, dwp, "
            "uic 111, uic 211, uic 411, uic 421, uic 431"
        ),
        LENGTHWISE: (
            "lengthwise, longitudinal, vertical split head, horizontal split head, split head, "
            "split web, piped rail, pipe, head and web separation, head web separation, "
            "bolt hole crack, bolt hole break, star crack, broken base, base crack, crushed head, "
            "flattened head, flattened rail, damaged rail, shell, shelling, spalling, squat, "
            "head check, head checks, head checking, wheel burn, engine burn, corrugation, "
            "rolling contact fatigue, gauge corner crack, gauge corner cracking, surface crack, "
            "corrosion, rcf, gcc, "
            "vsh, hsh, sw, hw, hws, hwj, hwo, bhb, bhc, bhj, bho, bb, ch, fh, dr, sd, ssc, "
            "uic 112, uic 212, uic 113, uic 213, uic 132, uic 232, uic 133, uic 233, uic 135, "
            "uic 235, uic 227, uic 2223"
        ),
        BREAK: (
            "break, broken, broken rail, rail break, ordinary break, broken weld, weld break, "
            "service failure, rupture, schienenbruch, r\u00e4lsbrott, "
            "rail fracture, fractured rail, weld fracture, weld failure, pull apart, "
            "rail cass\u00e9, bro, br, brk, uic 100, uic 200"
        ),
        NO_DEFECT: "none, no defect, no defects, ok, clear, sound",
    },
)
# Such as "TDD - detail fracture" and "Detail fracture (TDD)".
_BETWEEN_CODE_AND_NAME = re.compile(r" [-\u2013] |[:()]")
_SUGGESTS_A_BREAK = re.compile(
    r"bre?a?k|\bbro\b|brok|bruch|brott|breuk|ruptur|rotur|rottur|fractured|parted|snapped|failure",
)
# As a remark may put it. A broken bolt or clip is another matter.
_REMARK_OF_A_BREAK = re.compile(
    r"""
    (?<!\bno\s) (?<!\bnot\s)
    (?: \b (?:broken|fractured) \s
           (?:(?:stock|switch|wing|closure|running|high|low|left|right|field|thermite?)\s)?
           (?:rail|weld)
      | \b (?:rail|weld) \s (?:is\s|was\s|has\s)? (?:found\s)?
           (?:broke|break|fractured|parted|snapped|in\stwo)
      # With no other subject, it is the rail that is "broken at a bolt hole".
      | ^ (?:found\s)? (?:broken|fractured|snapped)
           (?: \s* (?:[-;,.:(]|$)
             | \s (?:across|and|at|between|by|from|in|near|on|over|through|under) \b
           )
      | \b (?:clean|complete|full|square|transverse) \s break \b
      | \b (?:complete|full) \s fracture
      | \b service \s failure
      | ^ failed \s in \s service
    )
    """,
    re.VERBOSE,
)


def defect_group(name: str) -> str | None:
    """Return which of GROUPS a kind of defect is in, or None if we do not know it."""
    if group := _GROUP_BY_NAME.get(lookup_key(name)):
        return group
    parts = [lookup_key(part) for part in _BETWEEN_CODE_AND_NAME.split(name)]
    groups = {_GROUP_BY_NAME[part] for part in parts if part in _GROUP_BY_NAME}
    if BREAK in groups:
        return BREAK
    has_doubtful_part = any(may_be_a_break(part) for part in parts if part not in _GROUP_BY_NAME)
    return groups.pop() if len(groups) == 1 and not has_doubtful_part else None


def may_be_a_break(name: str) -> bool:
    """Return whether a name that we do not know sounds like that of a broken rail."""
    return bool(_SUGGESTS_A_BREAK.search(name.casefold()))


def speaks_of_a_break(text: str) -> bool:
    """Return whether any text, such as a remark, says that a rail is broken."""
    key = lookup_key(text)
    is_its_name = _GROUP_BY_NAME.get(key) == BREAK and key != "br"  # which may be initials
    return is_its_name or bool(_REMARK_OF_A_BREAK.search(text.casefold().replace("_", " ")))
