"""Guessing what unknown headings mean, for a draft mapping that a person will check.

These guesses go by parts of words, in several languages. They are too loose to act on unasked.
"""

import re
from collections.abc import Iterator

from permway.files.header import Header
from permway.files.headings import unit_in_heading, words_in
from permway.files.kinds import Column
from permway.files.questions import Answer
from permway.files.stacked_headings import is_value

# For each idea, a pattern for the words that express it. Earlier choices are the more telling.
_WORDS_FOR = {
    "section": r"sect\w*|seg|abschn\w*|tramo|tratta|ref",
    "line": r"bdl|bandel|line|linje|linea|lijn|baanvak|route|corridor|subdiv\w*|sub|strecke\w*",
    "track": r"une|track|trk|spar\w*|spor|spoor|via|binario|gleis\w*",
    "from": r"from|van|fran|fra|desde|inicio|inizio|beg|anfang\w*",
    "to": r"to|tot|till|til|hasta|fine|ende",
    "place": r"km|chainage|location|position|miles?|lage|mileage",
    "length": r"length|len|lgth|langd|lengde|lengte|longitud|lunghezza|spm",
    "speed": r"speed|snelheid|hastighet|sth|vitesse|\w*geschwindigkeit|velocidad|velocita|vmax",
    "sleeper": r"sleeper|sliper\w*|svill\w*|dwarsligger\w*|traviesa\w*|traversa|schwelle\w*",
    "rail": r"rail|ral|rals|skinne\w*|schiene\w*|carril|rotaia|spoorstaaf",
    "laid": r"laid|inlaggn\w*|einbau\w*|pose|aanleg\w*|relaid",
    "spacing": r"spacing|\w*avstand|\w*abstand|\w*afstand|travelage",
    "tonnage": r"tonnage|tons|tonnes|mgt|traffic|hauled|carried|load|last|bruttoton\w*",
    "annual": r"annual|ar|jahr|an|jaar",
    "accumulated": r"accumulated|total|since|lifetime",
    "date": r"date|fecha|data|when",
    "side": r"side|seite|cote|sida|lado|zijde",
    "kind": r"type|kind|typ|art|code|tipo|soort",
    "defect": r"defect|def|dfct|flaw|fault|fehler\w*|defaut|fel\w*|exception",
    "size": r"size|taille|grosse|storlek|grootte|ampl\w*|magnitude",
    "found": r"found|detected|source|method|reported|discovered",
    "state": r"state|skick|estado|stato|toestand|result",
    "age": r"age|alder|edad|eta|leeftijd|life|lebensdauer|years|months|days|hours",
    "failed": r"failed|failure|fail|ausfall\w*|defaill\w*|event",
}
# The ideas that a heading must express to be taken for each column. Earlier columns choose first.
_IDEAS_BY_COLUMN = {
    "sleepers_laid": ("sleeper", "laid"),
    "rails_laid": ("rail", "laid"),
    "sleeper_spacing_km": ("spacing",),
    "annual_mgt": ("tonnage", "annual"),
    "tonnage_mgt": ("tonnage", "accumulated"),
    "mgt": ("tonnage",),
    "from_km": ("from",),
    "to_km": ("to",),
    "chainage_km": ("place",),
    "length_km": ("length",),
    "speed_kmh": ("speed",),
    "date": ("date",),
    "kind": ("defect", "kind"),
    "measure": ("defect", "kind"),
    "size": ("size",),
    "monitor": ("found",),
    "rail": ("side",),
    "state": ("state",),
    "time": ("age",),
    "event": ("failed",),
    "section": ("section",),
    "line": ("line",),
    "track": ("track",),
}
_OF_SOMETHING_ELSE = {"fastening", "ballast", "drainage", "previous", "prev", "not"}


def guess_columns(header: Header, settled: frozenset[str]) -> Iterator[Answer]:
    """Yield a guess at the heading of each column that the header lacks, where there is one.

    *settled* names the columns that the user has already dealt with.
    """
    unclaimed = header.unclaimed()
    wanted = {
        column.name: column
        for column in header.kind.columns
        if column.name not in header.places and column.name not in settled
    }
    chainages: list[str] = [name for name in ("from_km", "to_km", "chainage_km") if name in wanted]
    for name, position in zip(chainages, _starts_of_km_and_metres(header), strict=False):
        km, metres = (header.name_at(place) for place in (position, position + 1))
        yield _guess(name, f"{km} [km] + {metres} [m]", "as they seem to be km and metres")
        del wanted[name], unclaimed[position], unclaimed[position + 1]

    for name, ideas in _IDEAS_BY_COLUMN.items():
        if name not in wanted:
            continue
        ranks = {
            position: rank
            for position, heading in unclaimed.items()
            if (rank := _rank(heading, ideas)) and _cells_suit(header, position, wanted[name])
        }
        best = [position for position, rank in ranks.items() if rank == min(ranks.values())]
        if len(best) == 1:
            (position,) = best
            unit = unit_in_heading(unclaimed.pop(position), wanted[name])
            with_unit = f" [{unit.name}]" if unit and wanted[name].unit == "years" else ""
            yield _guess(name, header.name_at(position) + with_unit, "from the heading's words")


def _guess(column: str, heading: str, reason: str) -> Answer:
    return Answer({"map": {column: heading}}, reason, is_guess=True)


def _starts_of_km_and_metres(header: Header) -> list[int]:
    """Return the positions of the unused headings such as "Km" that are followed by a "+m"."""
    unclaimed = header.unclaimed()
    return [
        position
        for position, heading in unclaimed.items()
        if "km" in heading.lower() and unclaimed.get(position + 1, "").lower().startswith("+m")
    ]


def _rank(heading: str, ideas: tuple[str, ...]) -> tuple[int, int] | None:
    """Return how well a heading expresses all the *ideas*, lowest best, or None if it does not."""
    words = words_in(heading)
    if words & _OF_SOMETHING_ELSE or ("failed" in ideas and words & {"total", "accumulated"}):
        return None
    choice_ranks = []
    for idea in ideas:
        choices = _WORDS_FOR[idea].split("|")
        matching = [
            index
            for index, choice in enumerate(choices)
            if any(re.fullmatch(choice, word) for word in words)
        ]
        if not matching:
            return None
        choice_ranks.append(matching[0])
    return sum(choice_ranks), len(words)


def _cells_suit(header: Header, position: int, column: Column) -> bool:
    """Return whether the first cells under a heading could be those of a column."""
    texts = header.first_cells(position)
    if column.type == "text":
        return bool(texts)
    return 2 * sum(is_value(text) or "+" in text for text in texts) > len(texts)
