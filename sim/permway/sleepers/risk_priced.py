"""The `risk-priced` rule, which replaces a sleeper now if leaving it would cost more.

The cost of leaving a failed sleeper is that of the clusters, or runs of failed neighbours, which
it is expected to cause by the horizon, the date to which the rule looks ahead.
"""

from permway.arrays import Floats, Ints
from permway.compiled import kernel, kernel_helper
from permway.sleepers.segments import END, FIRST, SECTION_END, SECTION_FIRST, chance_in_section
from permway.sleepers.selection import FAILED, FOR_PRICE, Selection, select, undo_selections


@kernel
def replace_what_pays(
    selection: Selection,
    bounds: Ints,
    cluster_2_cost: float,
    cluster_3_cost: float,
    extra_cost_per_sleeper: float,
    visit_cost: float,
) -> None:
    """Select, best first, every sleeper that saves more than the extra cost of replacing it now.

    If nothing in a segment has been selected yet, a crew would go there only for these sleepers, so
    their net savings together must also pay for the visit. `settings.Prices` describes the costs.
    """
    chance = selection.chance
    status = selection.status
    for segment in range(len(bounds)):
        first = bounds[segment, FIRST]
        end = bounds[segment, END]
        section = (bounds[segment, SECTION_FIRST], bounds[segment, SECTION_END])

        is_visited_anyway = False
        for sleeper in range(first, end):
            is_visited_anyway |= status[sleeper] > FAILED  # any later status means selected

        selected_before = selection.selected_count[0]
        total_net_saving = 0.0
        while True:
            best_sleeper = -1
            best_net_saving = 0.0
            for sleeper in range(first, end):
                if status[sleeper] != FAILED:
                    continue
                clusters_2, clusters_3 = _clusters_caused(chance, sleeper, section)
                cluster_cost = cluster_2_cost * clusters_2 + cluster_3_cost * clusters_3
                saving = (1.0 - selection.chance_if_replaced[sleeper]) * cluster_cost
                net_saving = saving - extra_cost_per_sleeper
                if net_saving > best_net_saving:
                    best_sleeper = sleeper
                    best_net_saving = net_saving
            if best_sleeper < 0:
                break
            select(selection, best_sleeper, FOR_PRICE)
            total_net_saving += best_net_saving

        if not is_visited_anyway and total_net_saving <= visit_cost:
            undo_selections(selection, selected_before)


@kernel_helper
def _clusters_caused(chance: Floats, sleeper: int, section: tuple[int, int]) -> tuple[float, float]:
    """Return how many more clusters to expect with a sleeper failed than with it sound.

    The first figure counts runs of two or more, and the second runs of three or more. Failed, the
    sleeper joins the runs on its two sides into one. Sound, it leaves each to count by itself.
    """
    left_1, left_2, left_3 = _run_chances(chance, sleeper, -1, section)
    right_1, right_2, right_3 = _run_chances(chance, sleeper, 1, section)
    joined_2 = left_1 + right_1 - left_1 * right_1
    joined_3 = left_2 + (left_1 - left_2) * right_1 + (1.0 - left_1) * right_2
    return joined_2 - left_2 - right_2, joined_3 - left_3 - right_3


@kernel_helper
def _run_chances(
    chance: Floats,
    sleeper: int,
    side: int,
    section: tuple[int, int],
) -> tuple[float, float, float]:
    """Return the chances that the next one, two and three sleepers on a side are all failed.

    *side* is -1 or 1.
    """
    one = chance_in_section(chance, sleeper + side, section)
    two = one * chance_in_section(chance, sleeper + 2 * side, section)
    three = two * chance_in_section(chance, sleeper + 3 * side, section)
    return one, two, three
