"""MaxSPRT: Poisson against expected rates, or binomial on matched sets."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from sentinel_spark.methods.base import SETS, Method, Parts, SiteLook, totals
from sentinel_spark.methods.estimate import Counts, Estimate
from sentinel_spark.methods.expected import TOLERABLE_NOISE, given_rates, historical_expectation
from sentinel_spark.methods.matched import Matched
from sentinel_spark.sequential.exact import add_sets
from sentinel_spark.sequential.look import Decision, Look, State
from sentinel_spark.sequential.maxsprt import Null, maxsprt_test, poisson_counts
from sentinel_spark.sequential.null_draws import NullModel
from sentinel_spark.stats.cells import DAYS
from sentinel_spark.stats.set_laws import possible_counts
from sentinel_spark.stats.survival import SET_COLUMNS
from sentinel_spark.study.analyses import MaxSprtOptions
from sentinel_spark.study.model import Sharing, Study

_SHORT_HISTORY = "the historical period has too few events for its rates to be taken as known, so false signals may exceed alpha"


class PoissonMaxSprt(Method[MaxSprtOptions]):
    """The events among the exposed are compared with the number expected from given or historical rates, which are
    taken as known, by the Poisson maximized sequential probability ratio test. Concurrent comparators are not used.
    """

    needs_comparator = False

    def __init__(self, options: MaxSprtOptions, study: Study) -> None:
        super().__init__(options, study)
        # The test is its own, and wants none of the strata and sets that an exact boundary otherwise brings.
        self.boundary_kind = None

    @property
    def measure(self) -> str:
        return "rate_ratio" if self.study.time_to_event else "risk_ratio"

    def shares(self, continuous: bool) -> Sharing:
        return "summaries"

    def _size(self, cells: pd.DataFrame) -> np.ndarray:
        return cells[DAYS if self.study.time_to_event else "n"].to_numpy(float)

    def site(self, cells: pd.DataFrame, look: SiteLook) -> Parts:
        cells, past_events, variance = cells[cells["exposed"] == 1], 0, 0.0
        if look.historical is None:
            expected = given_rates(cells, self.options.rates or [], look.site) * self._size(cells)
        else:
            past = look.historical[look.historical["exposed"] == 0]
            past_events, expected = int(past["n"] @ past["event"]), np.full(len(cells), np.nan)
            if past_events and len(cells):
                expected, variance = historical_expectation(cells, past, self.covariates)
        known = ~np.isnan(expected)
        kept = cells[known]
        row = {
            "status": "ok"
            if known.any()
            else "no_historical_events"
            if len(cells)
            else "no_people",
            "events_exposed": int(kept["n"] @ kept["event"]),
            "expected": float(expected[known].sum()),
            "expected_variance": variance,
            "events": past_events,
        }
        return {"expected": pd.DataFrame([row]), "totals": totals(kept)}

    def combine(self, parts: Parts) -> Estimate:
        sites, counts = parts["expected"], Counts.of(parts["totals"])
        used = sites["status"] == "ok"
        result = Estimate(
            counts,
            sites_left_out=dict(zip(sites["site"][~used], sites["status"][~used], strict=True)),
        )
        if not used.any():
            return replace(result, status=min(sites["status"]))
        observed, expected = counts.events, float(sites["expected"].sum())
        size = counts.person_days_exposed if self.study.time_to_event else counts.n_exposed
        noise = float(sites["expected_variance"].sum()) / expected
        result = replace(
            result,
            statistic=float(Null(expected).z(observed)),
            risk_exposed=observed / size,
            risk_comparator=expected / size,
            ci_low=gammaincinv(observed, 0.025) / expected if observed else 0.0,
            ci_high=gammaincinv(observed + 1, 0.975) / expected,
            note=_SHORT_HISTORY if noise > TOLERABLE_NOISE else None,
            information=expected,
            historical_noise=noise if self.options.historical else None,
        )
        if not observed:
            return replace(result, status="no_events_exposed")
        return replace(result, estimate=observed / expected, std_error=observed**-0.5)

    def null(self, parts: Parts) -> NullModel:
        raise TypeError("MaxSPRT takes no permutation boundary.")

    def test(self, parts: Parts, estimate: Estimate, look: Look, state: State) -> Decision:
        """A site that is absent, or whose expected count has shrunk, stays at the counts last tested."""
        if self.options.boundary is None:
            return Decision(estimate.statistic, state)
        before = state.get("sites", {})
        sites = dict(before)
        rows = (
            parts["expected"][["site", "events_exposed", "expected"]].to_numpy()
            if "expected" in parts
            else []
        )
        for site, observed, expected in rows:
            if expected >= before.get(site, [0, 0.0])[1] * (1 - 1e-9):
                sites[site] = [int(observed), float(expected)]
        observed, expected = (
            sum(sites[site][column] for site in sorted(sites)) for column in (0, 1)
        )
        state, spent = state | {"sites": sites}, state.get("alpha_spent", 0.0)
        if not expected or state.get("signalled"):
            return Decision(
                float(Null(expected).z(observed)) if expected else None, state, alpha_spent=spent
            )
        gain = poisson_counts(max(expected - sum(before[site][1] for site in sorted(before)), 0.0))
        return maxsprt_test(self.options.boundary, look, observed, Null(expected), gain, state)


class BinomialMaxSprt(Matched[MaxSprtOptions]):
    """Each exposed person is matched to comparators with a similar score. The binomial maximized sequential
    probability ratio test asks whether more of the sets' events fall on the exposed than chance would give them.
    """

    tilts = False

    def combine(self, parts: Parts) -> Estimate:
        result = super().combine(parts)
        observed, expected, trials = _trials(parts["risk_sets"])
        return replace(
            result, statistic=float(Null(expected, trials).z(observed)) if trials else None
        )

    def test(self, parts: Parts, estimate: Estimate, look: Look, state: State) -> Decision:
        if self.options.boundary is None:
            return Decision(estimate.statistic, state)
        sets = parts.get(SETS, pd.DataFrame(columns=SET_COLUMNS, dtype=np.int64))
        tables = (
            {"exact_sets": sets.rename(columns={"look": "formed_at_look"})} if SETS in parts else {}
        )
        total = [
            old + new
            for old, new in zip(state.get("trials", [0, 0.0, 0]), _trials(sets), strict=True)
        ]
        observed, null = total[0], Null(total[1], total[2])
        state, spent = state | {"trials": total}, state.get("alpha_spent", 0.0)
        if not null.trials:
            return Decision(
                None,
                state,
                alpha_spent=spent,
                status="no_information",
                information=0.0,
                tables=tables,
            )
        information = null.expected * (1 - null.expected / null.trials)
        if state.get("signalled"):
            return Decision(
                float(null.z(observed)),
                state,
                alpha_spent=spent,
                information=information,
                tables=tables,
            )
        gain = add_sets(-int(possible_counts(sets)[0].sum()), np.ones(1), sets)
        decision = maxsprt_test(self.options.boundary, look, observed, null, gain, state)
        return replace(decision, information=information, tables=tables)


def _trials(sets: pd.DataFrame) -> tuple[int, float, int]:
    """The observed, expected and greatest possible exposed events, beyond those that the sets' totals force."""
    fewest, most = possible_counts(sets)
    people, exposed, events, both = (sets[column].to_numpy(np.int64) for column in SET_COLUMNS)
    return (
        int((both - fewest).sum()),
        float((events * exposed / people - fewest).sum()),
        int((most - fewest).sum()),
    )


def maxsprt_method(options: MaxSprtOptions, study: Study) -> Method[MaxSprtOptions]:
    return BinomialMaxSprt(options, study) if options.forms_sets else PoissonMaxSprt(options, study)
