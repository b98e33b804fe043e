"""The maximized sequential probability ratio test (MaxSPRT), with critical values from the exact distribution.

At each look the critical value is the smallest that would hold the error if it were kept through the looks still
planned. Only this look's part is then spent, and the next look solves again from what really happened. So the
total error never exceeds alpha however the looks fall, and the boundary is flat when they fall as planned.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, lambertw, rel_entr, xlog1py, xlogy

from sentinel_spark.sequential.exact import trimmed
from sentinel_spark.sequential.look import Decision, Look, State
from sentinel_spark.sequential.spending import curve_exponent, sides
from sentinel_spark.study.analyses import Boundary

Distribution = tuple[int, np.ndarray]
"""The lowest count, and the chance of each count from there up."""

_NEGLIGIBLE = 1e-40
_HIGHEST_Z = 12.0


_trimmed = partial(trimmed, negligible=_NEGLIGIBLE)


def _plus(one: Distribution, other: Distribution) -> Distribution:
    return _trimmed(one[0] + other[0], np.convolve(one[1], other[1]))


def poisson_counts(mean: float) -> Distribution:
    reach = 14 * mean**0.5 + 40
    counts = np.arange(max(int(mean - reach), 0), int(mean + reach))
    return _trimmed(int(counts[0]), np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1)))


def _binomial_counts(trials: int, chance: float) -> Distribution:
    k = np.arange(trials + 1)
    ways = gammaln(trials + 1) - gammaln(k + 1) - gammaln(trials - k + 1)
    return _trimmed(0, np.exp(ways + xlogy(k, chance) + xlog1py(trials - k, -chance)))


@dataclass(frozen=True)
class Null:
    """A count's null mean. It is binomial if it has `trials`, and otherwise Poisson."""

    expected: float
    trials: int | None = None

    def z(self, counts: np.ndarray | int) -> np.ndarray:
        """The signed root of twice the log likelihood ratio. Infinite for a count that cannot happen."""
        if self.trials is None:
            ratio = rel_entr(counts, self.expected) - counts + self.expected
        else:
            ratio = rel_entr(counts, self.expected) + rel_entr(
                self.trials - counts, self.trials - self.expected
            )
        return np.sign(counts - self.expected) * np.sqrt(2 * np.maximum(ratio, 0))

    def future(self, growth: Sequence[float]) -> Iterator[tuple["Null", Distribution]]:
        """Each later look's null, and what the count gains on the way there, if events keep pace with people."""
        for before, after in pairwise([1.0, *growth]):
            if self.trials is None:
                yield Null(self.expected * after), poisson_counts(self.expected * (after - before))
            else:
                chance, trials = self.expected / self.trials, round(self.trials * after)
                yield (
                    Null(chance * trials, trials),
                    _binomial_counts(trials - round(self.trials * before), chance),
                )


def maxsprt_test(
    boundary: Boundary, look: Look, observed: int, null: Null, gain: Distribution, state: State
) -> Decision:
    """`gain` is the null distribution of what the count has gained since the last look that was tested."""
    signs, before = sides(boundary), state.get("alpha_spent", 0.0)
    lowest, mass = _plus((state.get("lowest", 0), np.array(state.get("mass", [1.0]))), gain)
    counts, growth = lowest + np.arange(len(mass)), list(look.growth.values())
    future = list(
        zip(null.future(growth), np.array(growth) ** -curve_exponent(boundary), strict=True)
    )

    def toward(null: Null, counts: np.ndarray) -> np.ndarray:
        return np.max([sign * null.z(counts) for sign in signs], axis=0)

    def error(limit: float) -> float:
        crossed = toward(null, counts) > limit
        total, alive = mass[crossed].sum(), (lowest, mass * ~crossed)
        for (later, step), curve in future:
            start, paths = _plus(alive, step)
            crossed = toward(later, start + np.arange(len(paths))) > limit * curve
            total, alive = total + paths[crossed].sum(), (start, paths * ~crossed)
        return before + total

    low, limit = 0.0, _HIGHEST_Z * max(growth, default=1.0) ** curve_exponent(boundary)
    while limit - low > 1e-9 * max(limit, 1):
        middle = (low + limit) / 2
        low, limit = (
            (low, middle) if error(middle) <= boundary.alpha * (1 + 1e-9) else (middle, limit)
        )

    crossed, statistic = toward(null, counts) > limit, float(null.z(observed))
    seen = max(sign * statistic for sign in signs)
    spent, signal = before + float(mass[crossed].sum()), seen > limit
    p_value = min(
        1.0, max(before + float(mass[toward(null, counts) >= seen - 1e-12].sum()), _NEGLIGIBLE)
    )
    lowest, mass = _trimmed(lowest, mass * ~crossed)
    return Decision(
        statistic,
        state | {"lowest": lowest, "mass": mass.tolist(), "alpha_spent": spent},
        upper=limit if 1 in signs else None,
        lower=-limit if -1 in signs else None,
        alpha_spent=spent,
        signal=signal,
        p_value=p_value if signal or look.final else None,
    )


def continuous_power(critical_value: float, expected: float, relative_risk: float = 1.0) -> float:
    """The chance that a Poisson log likelihood ratio, watched without pause, reaches `critical_value`.

    Surveillance ends at `expected` events under the null. The n-th event signals if it comes before the expected
    count at which n events give the critical value, so the test is one with a look at each of those.
    """
    alive, total, then, events = (0, np.ones(1)), 0.0, 0.0, 0
    while then < expected:
        events += 1
        now = min(-events * float(lambertw(-np.exp(-1 - critical_value / events)).real), expected)
        lowest, mass = _plus(alive, poisson_counts(relative_risk * (now - then)))
        crossed = lowest + np.arange(len(mass)) >= events
        alive, total, then = (lowest, mass * ~crossed), total + float(mass[crossed].sum()), now
    return total


def continuous_critical_value(expected: float, alpha: float = 0.05) -> float:
    """The log likelihood ratio at which the continuous Poisson MaxSPRT signals.

    With very few events expected, even signalling at the first of them may spend less than alpha. Then it is 0.
    """
    if continuous_power(1e-6, expected) <= alpha:
        return 0.0
    return float(
        brentq(lambda value: continuous_power(value, expected) - alpha, 1e-6, 50, xtol=1e-10)
    )
