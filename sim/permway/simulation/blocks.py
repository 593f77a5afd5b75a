"""Running track a block at a time, wherever nothing ties its sections together.

A long network is cut up, so that memory stays bounded. A short line is laid out several times over, once for each
replication, so that they share the calendar's fixed costs. Draws are keyed by section, so the ledgers are the same.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from permway.scenario.initial import InitialState
from permway.scenario.load import Scenario
from permway.scenario.size import BLOCK_ASSETS, asset_counts
from permway.simulation.assets import item_table
from permway.simulation.calendar import run
from permway.simulation.ledger import Ledger
from permway.simulation.setup import Setup


def ledgers(scenario: Scenario, policy: str, replications: range) -> Iterator[Ledger]:
    """One for each of these consecutive replications."""
    spec, start = scenario.spec, scenario.start
    blocks = [range(len(spec.sections))]
    if not (spec.is_tied(policy) or start.present):
        blocks = list(_blocks(counts := asset_counts(spec)))
        copies = min(BLOCK_ASSETS // sum(counts), len(replications))
        if copies > 1 and not (spec.uncertain or start.defects):
            yield from _stacked(scenario, policy, replications, copies)
            return
    if len(blocks) == 1:
        setup = Setup(scenario, policy)
        yield from (run(setup, replication) for replication in replications)
        return
    setups = [Setup(_part(scenario, block), policy) for block in blocks]
    for replication in replications:
        whole = Ledger(spec, item_table(spec.assets))
        for block, setup in zip(blocks, setups, strict=True):
            part, here = run(setup, replication), slice(block.start, block.stop)
            whole.entries[..., here], whole.levels[..., here] = part.entries, part.levels
        yield whole


def _blocks(counts: Sequence[int]) -> Iterator[range]:
    first = held = 0
    for at, count in enumerate(counts):
        if held and held + count > BLOCK_ASSETS:
            yield range(first, at)
            first, held = at, 0
        held += count
    yield range(first, len(counts))


def _stacked(scenario: Scenario, policy: str, replications: range, most: int) -> Iterator[Ledger]:
    size, setups = len(scenario.spec.sections), dict[int, Setup]()
    for at in range(0, len(replications), most):
        copies = min(most, len(replications) - at)
        if copies not in setups:
            setups[copies] = Setup(_part(scenario, [*range(size)] * copies), policy, copies)
        together = run(setups[copies], replications[at])
        yield from (together.part(slice(copy * size, (copy + 1) * size)) for copy in range(copies))


def _part(scenario: Scenario, places: Sequence[int]) -> Scenario:
    """The sections at these places in the register. Only those with no listed defect may repeat."""
    start, now_at = scenario.start, {place: at for at, place in enumerate(places)}
    surveyed = {
        at: start.sleepers[place] for at, place in enumerate(places) if place in start.sleepers
    }
    defects = {
        (now_at[place], element): state
        for (place, element), state in start.defects.items()
        if place in now_at
    }
    spec = scenario.spec.model_copy(
        update={"sections": [scenario.spec.sections[place] for place in places]},
    )
    return replace(scenario, spec=spec, start=InitialState(surveyed, defects))
