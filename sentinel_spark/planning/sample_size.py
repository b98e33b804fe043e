"""The search for the maximum sample size that gives a stated power."""

from collections.abc import Callable, Iterator

from sentinel_spark.errors import InputError
from sentinel_spark.planning.scenario_file import MAX_PEOPLE, Scenario

_STEPS = 16
"""Sizes lie on a ladder with this many steps to a doubling, so that a second search finds stored replicates."""
_DOUBLINGS = 6


def searches(scenario: Scenario) -> list[tuple[str, float]]:
    """Each analysis with each effect that its boundary is meant to detect."""

    def pairs() -> Iterator[tuple[str, float]]:
        for name, analysis in sorted(scenario.study.analyses.items()):
            for effect in scenario.effects:
                side = "upper" if effect > 1 else "lower"
                if (
                    effect != 1
                    and analysis.boundary
                    and analysis.boundary.direction in (side, "two_sided")
                ):
                    yield name, effect

    if not (found := list(pairs())):
        raise InputError(
            "--power needs an analysis with a `boundary`, and an effect in that boundary's direction."
        )
    return found


def smallest_size(power_at: Callable[[int], float], start: int, power: float, what: str) -> int:
    """A size whose power is at least `power`, where that of the size 4% smaller is not."""

    def size(step: int) -> int:
        return (
            start
            if step == 0
            else min(MAX_PEOPLE, max(1, int(float(f"{start * 2 ** (step / _STEPS):.3g}"))))
        )

    enough = power_at(start) >= power
    stride, step = -_STEPS if enough else _STEPS, 0
    for _ in range(_DOUBLINGS):
        step += stride
        if ((found := power_at(size(step))) >= power) != enough:
            break
    else:
        raise InputError(
            f"The power of {what} is still {found:.3g} with {size(step):,} people, where the search for {power:g} "
            f"stops. Start it from a {'smaller' if enough else 'larger'} `max_sample_size`."
        )
    low, high = sorted((step - stride, step))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if power_at(size(middle)) >= power else (middle, high)
    return size(high)
