"""Running a policy's replications (its random futures) in batches of a convenient size.

A long network is cut into blocks of sections, so that memory stays bounded. A short line is
stacked: it is laid out once for each of several replications, which then share the overhead of one
run. Random draws are keyed by section, so neither makes any difference to the results.

Neither is done if the sections share crews, money or renewal capacity, or in a forecast from a real
railway's present state.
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


def simulate_replications(scenario: Scenario, policy: str, replications: range) -> Iterator[Ledger]:
    """Simulate some consecutive replications of a policy, and yield the ledger of each."""
    spec = scenario.spec
    if spec.is_tied(policy) or scenario.start.present:
        yield from _run_whole(scenario, policy, replications)
        return

    assets_by_section = asset_counts(spec)
    blocks = list(_cut_into_blocks(assets_by_section))
    copies = min(BLOCK_ASSETS // sum(assets_by_section), len(replications))
    # Uncertain lifetimes and the ages of listed defects are drawn once a run, not once a copy.
    can_stack = not (spec.uncertain or scenario.start.defects)
    if copies > 1 and can_stack:
        yield from _run_stacked(scenario, policy, replications, copies)
    elif len(blocks) == 1:
        yield from _run_whole(scenario, policy, replications)
    else:
        yield from _run_in_blocks(scenario, policy, replications, blocks)


def _cut_into_blocks(assets_by_section: Sequence[int]) -> Iterator[range]:
    """Yield runs of sections that each fit in a block. A section that is larger has its own."""
    first_section = 0
    assets_in_block = 0
    for section, assets in enumerate(assets_by_section):
        if assets_in_block and assets_in_block + assets > BLOCK_ASSETS:
            yield range(first_section, section)
            first_section = section
            assets_in_block = 0
        assets_in_block += assets
    yield range(first_section, len(assets_by_section))


def _run_whole(scenario: Scenario, policy: str, replications: range) -> Iterator[Ledger]:
    setup = Setup(scenario, policy)
    for replication in replications:
        yield run(setup, replication)


def _run_in_blocks(
    scenario: Scenario,
    policy: str,
    replications: range,
    blocks: Sequence[range],
) -> Iterator[Ledger]:
    """Simulate each replication a block at a time, and join the blocks' ledgers."""
    setups = [Setup(_with_sections(scenario, block), policy) for block in blocks]
    for replication in replications:
        whole = Ledger(scenario.spec, item_table(scenario.spec.assets))
        for block, setup in zip(blocks, setups, strict=True):
            part = run(setup, replication)
            whole.entries[..., block.start : block.stop] = part.entries
            whole.levels[..., block.start : block.stop] = part.levels
        yield whole


def _run_stacked(
    scenario: Scenario,
    policy: str,
    replications: range,
    most_copies: int,
) -> Iterator[Ledger]:
    """Simulate up to *most_copies* replications in each run, and split the run's ledger."""
    section_count = len(scenario.spec.sections)
    setups_by_copies: dict[int, Setup] = {}
    for done in range(0, len(replications), most_copies):
        copies = min(most_copies, len(replications) - done)
        if copies not in setups_by_copies:
            stacked = _with_sections(scenario, list(range(section_count)) * copies)
            setups_by_copies[copies] = Setup(stacked, policy, copies)
        together = run(setups_by_copies[copies], replications[done])
        for copy in range(copies):
            yield together.part(slice(copy * section_count, (copy + 1) * section_count))


def _with_sections(scenario: Scenario, sections: Sequence[int]) -> Scenario:
    """Return a scenario of just these sections, with their starting state renumbered to match.

    A section may be repeated only if it has no listed defect.
    """
    start = scenario.start
    surveyed = {
        index: start.sleepers[section]
        for index, section in enumerate(sections)
        if section in start.sleepers
    }
    new_indices = {section: index for index, section in enumerate(sections)}
    defects = {
        (new_indices[section], element): state
        for (section, element), state in start.defects.items()
        if section in new_indices
    }
    section_specs = [scenario.spec.sections[section] for section in sections]
    spec = scenario.spec.model_copy(update={"sections": section_specs})
    return replace(scenario, spec=spec, start=InitialState(surveyed, defects))
