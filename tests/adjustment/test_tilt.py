"""The tilted law against enumeration, and its score against a plain optimiser."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logsumexp
from scipy.stats import binom, hypergeom

from sentinel_spark.adjustment import tilt_score
from sentinel_spark.adjustment.site_scores import SiteScores
from sentinel_spark.adjustment.stored_strata import new_sets
from sentinel_spark.stats import event_sets
from sentinel_spark.stats.cells import ENTRY_DAY, LOGIT, SEEN, STRATUM, Cells
from sentinel_spark.stats.tilted_law import tilted_laws


def law_of(logit, n, is_event, exposed):
    logit = np.array(logit, dtype=float)
    n = np.array(n)
    is_event = np.array(is_event, dtype=bool)
    events = n[is_event].sum()
    possible = np.array([max(0, events - (n.sum() - exposed))]), np.array([min(events, exposed)])
    one_set = np.zeros(len(n), dtype=int)
    (law,) = tilted_laws(one_set, logit, n, is_event, np.array([exposed]), possible)
    return law


def enumerated(logit, is_event, exposed):
    """Each way to choose who is exposed has a chance in proportion to the product of their odds."""
    ways = [list(who) for who in itertools.combinations(range(len(logit)), exposed)]
    counts = np.array([is_event[who].sum() for who in ways])
    mass = np.bincount(counts - counts.min(), [np.exp(logit[who].sum()) for who in ways])
    return mass / mass.sum()


@pytest.mark.parametrize("seed", range(12))
def test_a_small_set_has_the_law_that_enumeration_gives(seed):
    rng = np.random.default_rng(seed)
    people = rng.integers(2, 12)
    logit = rng.normal(0, 2, people)
    is_event = np.arange(people) < rng.integers(1, people)
    exposed = rng.integers(1, people)
    assert law_of(logit, [1] * people, is_event, exposed) == pytest.approx(
        enumerated(logit, is_event, exposed)
    )


@pytest.mark.parametrize(
    ("people", "exposed", "events"), [(90, 40, 30), (300_000, 12, 200), (300_000, 90_000, 2000)]
)
def test_equal_scores_give_the_hypergeometric_law(people, exposed, events):
    law = law_of([0.3, 0.3], [people - events, events], [False, True], exposed)
    assert law == pytest.approx(
        hypergeom.pmf(np.arange(len(law)), people, exposed, events), rel=1e-6, abs=1e-12
    )


def test_a_large_set_has_the_law_that_convolution_gives():
    low, high = expit([-2, 0.5])
    exposed = 1500

    def log_chance(count, n_low, n_high):
        part = np.arange(count + 1)
        return logsumexp(binom.logpmf(part, n_low, low) + binom.logpmf(count - part, n_high, high))

    expected = np.array(
        [log_chance(k, 10, 50) + log_chance(exposed - k, 4000, 1000) for k in range(61)]
    )
    law = law_of([-2, 0.5, -2, 0.5], [4000, 1000, 10, 50], [False, False, True, True], exposed)
    assert law == pytest.approx(np.exp(expected - logsumexp(expected)), rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("members_at_once", [1, 200_000])
def test_each_days_set_is_tilted_by_those_at_risk_in_it(members_at_once, monkeypatch):
    monkeypatch.setattr(event_sets, "_MEMBERS_AT_ONCE", members_at_once)
    people = [
        # exposed, event, time, days seen by earlier looks, logit
        (1, 1, 10, 10, 0.4),  # a late event
        (0, 0, 5, 5, 3.0),  # gone by day 10
        (1, 0, 60, 45, -1.0),  # day 40 fell in an earlier look's period
        (1, 0, 60, 30, 1.5),
        (0, 1, 40, 30, -0.5),
        (0, 0, 50, 20, 0.1),
    ]
    cells = pd.DataFrame(people, columns=["exposed", "event", "time", SEEN, LOGIT])
    cells = Cells.from_frame(cells.assign(n=1, counted=0, **{STRATUM: 7}))
    fresh, late = new_sets(cells, time_to_event=True).law
    for text, logit, exposed in (
        (fresh, [-0.5, 1.5, 0.1], 1),
        (late, [0.4, -1, 1.5, -0.5, 0.1], 3),
    ):
        expected = enumerated(np.array(logit), np.arange(len(logit)) == 0, exposed)
        assert list(map(float, text.split())) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("numbers_kept", [0, 10**7])
def test_the_score_is_the_posterior_mode_of_the_stated_model(numbers_kept, monkeypatch):
    monkeypatch.setattr(tilt_score, "_NUMBERS_KEPT", numbers_kept)
    monkeypatch.setattr(tilt_score, "_ROWS_AT_ONCE", 100)
    rng = np.random.default_rng(0)
    day = rng.integers(0, 365, 1000)
    age = rng.normal(50, 10, 1000)
    ill = rng.integers(0, 2, 1000).astype(float)
    chance = expit(ill + np.sin(day / 50) + (age - 50) * (day - 180) / 3000)
    exposed = (rng.random(1000) < chance).astype(int)
    cells = pd.DataFrame({ENTRY_DAY: day, "age": age, "ill": ill, "exposed": exposed, "n": 1})

    terms = np.array([(values - values.mean()) / values.std() for values in (age, ill, day)])
    tenths = np.quantile(day, np.arange(11) / 10)
    knots = np.sort([*tenths, tenths[:2].mean(), tenths[-2:].mean()])
    line = [np.interp(day, knots, height) for height in np.eye(13)]
    design = np.array([np.ones(1000), *terms[:2], *line, *(terms[:2] * terms[2])]).T
    precision = np.array([0, *[2.5**-2] * 15, *[0.5**-2] * 2])

    def minus_log_posterior(beta):
        eta = design @ beta
        value = np.logaddexp(0, eta).sum() - exposed @ eta + precision @ beta**2 / 2
        return value, (expit(eta) - exposed) @ design + precision * beta

    expected = design @ minimize(minus_log_posterior, np.zeros(18), jac=True, tol=1e-12).x
    logits = SiteScores(["age", "ill"]).tilt(Cells.from_frame(cells))
    # Stored logits have three decimals.
    assert logits == pytest.approx(expected, abs=5.1e-4)
