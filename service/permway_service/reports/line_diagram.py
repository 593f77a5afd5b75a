"""Laying sections out along their lines, for the diagram of risk classes."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from math import inf

from permway.studies.documents import Document, figure


@dataclass(frozen=True)
class Block:
    """A section, placed in percent of its track's length."""

    name: str
    left: float
    width: float
    risk_class: str
    detail: str


@dataclass(frozen=True)
class Track:
    """`rows` holds the same sections today, and at the end under each policy."""

    title: str
    start: str
    end: str
    rows: list[tuple[str, list[Block]]]


def tracks(document: Document) -> list[Track]:
    """One diagram for each line and track. Sections lie at their chainage, or end to end if it cannot be used."""
    sections = document["scenario"]["sections"]
    groups: dict[tuple[str, str], list[int]] = {}
    for number, section in enumerate(sections):
        groups.setdefault((section.get("line", ""), section.get("track", "")), []).append(number)
    year = figure(document["scenario"]["years"])
    states = [("At the start", document["sections"])]
    states += [
        (f"Year {year}, {name}", policy["sections"])
        for name, policy in document["policies"].items()
    ]

    result = []
    for (line, track), numbers in groups.items():
        spans = spans_along([sections[number] for number in numbers])
        low, high = min(start for start, _ in spans), max(end for _, end in spans)
        places = [
            (100 * (start - low) / (high - low), 100 * (end - start) / (high - low))
            for start, end in spans
        ]
        rows = [
            (
                label,
                [
                    _block(state[number], *place)
                    for number, place in zip(numbers, places, strict=True)
                ],
            )
            for label, state in states
        ]
        title = ", ".join(
            f"{word} {name}" for word, name in (("Line", line), ("track", track)) if name
        )
        result.append(
            Track(
                title[:1].upper() + title[1:],
                f"km {figure(low, 5)}",
                f"km {figure(high, 5)}",
                rows,
            ),
        )
    return result


def spans_along(sections: list[Document]) -> list[tuple[float, float]]:
    if all("from_km" in section for section in sections):
        spans = [(s["from_km"], s.get("to_km", s["from_km"] + s["length_km"])) for s in sections]
        ordered = sorted(spans)
        if all(
            start < end <= following + 0.01
            for (start, end), (following, _) in pairwise([*ordered, (inf, inf)])
        ):
            return spans
    return list(
        pairwise(
            accumulate((max(section["length_km"], 1e-6) for section in sections), initial=0.0),
        ),
    )


def _block(state: Document, left: float, width: float) -> Block:
    detail = f"{state['section']}: {state['class']}, reliability {state['reliability']:.3f}"
    return Block(state["section"], round(left, 3), round(width, 3), state["class"], detail)
