"""The permutation boundary of the Sentinel reports."""

import numpy as np

from sentinel_spark.sequential.look import Decision, Look, State
from sentinel_spark.sequential.null_draws import NullModel, NullPaths
from sentinel_spark.sequential.spending import above_alpha, curve_exponent, sides
from sentinel_spark.stats.frames import frame_of
from sentinel_spark.study.analyses import Boundary

# With few events the statistic takes few values, and the boundary is one of them. Rounding must not break a tie.
TIE = 1e-7
_RESAMPLES = 200


def batch_sizes(permutations: int) -> list[int]:
    """Each batch resamples its own future, so more batches steady the boundary, at the cost of a fit each."""
    batches = min(100, max(4, permutations // 250))
    return [permutations // batches + (batch < permutations % batches) for batch in range(batches)]


def permutation_test(
    boundary: Boundary, look: Look, statistic: float, model: NullModel, state: State
) -> Decision:
    earlier, signs = state.get("boundaries", []), sides(boundary)
    paths = NullPaths(
        model, {past["look"]: past["sites"] for past in earlier}, look.number, look.growth
    )
    limits = np.array([past["boundary"] for past in earlier])
    # Relative to this look's u(t), so that the constant solved for is this look's boundary itself.
    curve = np.array([1.0, *look.growth.values()]) ** -curve_exponent(boundary)
    sizes, seed, number = batch_sizes(boundary.permutations), look.seed, look.number

    def run(batch: int) -> np.ndarray:
        z = paths.batch(np.random.default_rng([seed, number, batch]), sizes[batch])
        toward = np.fmax(np.abs(z) if len(signs) == 2 else signs[0] * z, -np.inf)
        crossed = (toward[:, : len(limits)] > limits + TIE).any(axis=1)
        return np.array(
            [z[:, len(limits)], (toward[:, len(limits) :] / curve).max(axis=1, initial=0), crossed]
        ).T

    draws = np.round(np.vstack(look.map_batches(run, range(len(sizes)))), 10)
    batch = np.repeat(np.arange(len(sizes)), sizes)
    z, peak, crossed = draws[:, 0], draws[:, 1], draws[:, 2] == 1
    table = {
        "draw": np.arange(len(z)),
        "batch": batch,
        "statistic": z,
        "peak": peak,
        "crossed_earlier": crossed,
    }
    tables = {"null_draws": frame_of(table)}

    toward, observed = (
        np.max([sign * z for sign in signs], axis=0),
        max(sign * statistic for sign in signs),
    )
    p_value = max(int((crossed | (toward >= observed - TIE)).sum()), 1) / len(z)
    allowed = int(boundary.alpha * len(z) + 1e-6)
    if crossed.sum() >= allowed:
        spent = max(state["alpha_spent"], float(crossed.mean()))
        last = above_alpha(p_value, boundary) if look.final else None
        state = {**state, "alpha_spent": spent}
        return Decision(
            statistic,
            state,
            alpha_spent=spent,
            p_value=last,
            status="no_error_to_spend",
            tables=tables,
        )

    peak = np.where(crossed, np.inf, peak)
    order = np.argsort(-peak, kind="stable")
    limit = float(peak[order[allowed]])
    spent = max(state.get("alpha_spent", 0.0), float((crossed | (toward > limit + TIE)).mean()))
    signal = observed > limit + TIE
    if not signal:
        # The boundary is never below 0, so with very few events a statistic under it can still be a rare one.
        p_value = above_alpha(p_value, boundary)
    record = {"look": look.number, "boundary": limit, "sites": list(look.sites)}
    return Decision(
        statistic,
        {"boundaries": [*earlier, record], "alpha_spent": spent},
        upper=limit if 1 in signs else None,
        lower=-limit if -1 in signs else None,
        alpha_spent=spent,
        signal=signal,
        p_value=p_value if signal or look.final else None,
        boundary_error=_monte_carlo_error(peak[order], batch[order], boundary.alpha, look),
        tables=tables,
    )


def _monte_carlo_error(
    peaks: np.ndarray, batch: np.ndarray, alpha: float, look: Look
) -> float | None:
    """The boundary's standard error, resampling whole batches because their draws share a future.

    `peaks` are in falling order. With no future the draws are independent, and are resampled in 100 equal parts.
    """
    rng = np.random.default_rng([look.seed, look.number, 2**32])
    unit = batch if look.growth else rng.permutation(len(peaks)) % 100
    sizes = np.bincount(unit)
    top = unit[: int(3 * alpha * len(peaks)) + 50]
    resamples, ranks = rng.multinomial(len(sizes), sizes / sizes.sum(), size=_RESAMPLES), []
    for times in np.array_split(resamples, min(_RESAMPLES, 1 + len(top) // 1000)):
        allowed = (alpha * (times @ sizes) + 1e-6).astype(np.int64)
        ranks.append((times[:, top].cumsum(axis=1) <= allowed[:, None]).sum(axis=1))
    limits = peaks[np.minimum(np.concatenate(ranks), len(peaks) - 1)]
    if not np.isfinite(limits).all():
        return None
    return float(np.std(limits) * np.sqrt(len(sizes) / (len(sizes) - 1)))
