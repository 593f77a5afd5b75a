"""The rule that replaces a sleeper when the clusters it would cause cost more than acting now."""

from permway.arrays import Floats, Ints
from permway.compiled import helper, kernel
from permway.sleepers.strip import FOR_PRICE, WAITING, Strip, pick


@kernel
def replace_what_pays(
    strip: Strip,
    bounds: Ints,
    prices: tuple[float, float, float, float],
) -> None:
    """In each segment take, best first, every sleeper whose saving exceeds the extra cost of doing it now.

    Where no visit is needed anyway, the net savings together must also pay for the visit.
    """
    cluster_2, cluster_3, extra_per_sleeper, visit = prices
    q, mark = strip.q, strip.mark
    for segment in range(len(bounds)):
        first, end, low, high = (
            bounds[segment, 0],
            bounds[segment, 1],
            bounds[segment, 2],
            bounds[segment, 3],
        )
        before, net, visited = strip.picked[0], 0.0, False
        for i in range(first, end):
            visited |= mark[i] > WAITING
        while True:
            chosen, top = -1, 0.0
            for i in range(first, end):
                if mark[i] == WAITING:
                    twos, threes = _clusters_caused(q, i, low, high)
                    saving = (1.0 - strip.best[i]) * (cluster_2 * twos + cluster_3 * threes)
                    if saving - extra_per_sleeper > top:
                        chosen, top = i, saving - extra_per_sleeper
            if chosen < 0:
                break
            pick(strip, chosen, FOR_PRICE)
            net += top
        if not visited and net <= visit:
            for undone in range(before, strip.picked[0]):
                q[strip.picks[undone]], mark[strip.picks[undone]] = 1.0, WAITING
            strip.picked[0] = before


@helper
def _clusters_caused(q: Floats, i: int, low: int, high: int) -> tuple[float, float]:
    """How many more runs of two or more, and of three or more, to expect if sleeper i is failed."""
    left_1, left_2, left_3 = _run_beside(q, i, -1, low, high)
    right_1, right_2, right_3 = _run_beside(q, i, 1, low, high)
    joined_2 = left_1 + right_1 - left_1 * right_1
    joined_3 = left_2 + (left_1 - left_2) * right_1 + (1.0 - left_1) * right_2
    return joined_2 - left_2 - right_2, joined_3 - left_3 - right_3


@helper
def _run_beside(q: Floats, i: int, side: int, low: int, high: int) -> tuple[float, float, float]:
    """The chances that at least one, two and three sleepers in a row are failed on one side of i."""
    one = q[i + side] if low <= i + side < high else 0.0
    two = one * q[i + 2 * side] if low <= i + 2 * side < high else 0.0
    three = two * q[i + 3 * side] if low <= i + 3 * side < high else 0.0
    return one, two, three
