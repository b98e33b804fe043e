"""Invented cohorts of any size, with six categorical covariates."""

import numpy as np
import pandas as pd
from scipy.special import expit

from sentinel_spark.inputs.study_file import study_from_dict

LEVELS = {"age": 4, "sex": 2, "ill": 2, "frail": 2, "visits": 3, "admitted": 2}
START = np.datetime64("2010-01-01")
DAYS_PER_LOOK = 90


def cohort(people, sites, looks, risk, survival):
    rng = np.random.default_rng(1)
    codes = {
        name: rng.integers(0, count, people) for name, count in (LEVELS | {"site": sites}).items()
    }
    frailty = 0.25 * (sum(codes[name] for name in LEVELS) - 4.5)
    entry = rng.integers(0, looks * DAYS_PER_LOOK - 14, people)
    supply = rng.choice([30, 60, 90, 120, 180], people) if survival else np.full(people, 14)
    onset = np.ceil(rng.exponential(supply.mean() / risk / np.exp(frailty)))
    available = looks * DAYS_PER_LOOK - entry
    supply = np.minimum(supply, available)
    return pd.DataFrame(
        {
            **{
                name: pd.Categorical.from_codes(code, list("abcde")[: code.max() + 1])
                for name, code in codes.items()
            },
            "entry_date": START + entry,
            "entry_look": -(-(entry + (1 if survival else 14)) // DAYS_PER_LOOK),
            "exposed": (rng.random(people) < expit(frailty - 0.5)).astype(int),
            "event": (onset <= supply).astype(int),
            "follow_up_days": np.minimum(onset, supply).astype(int),
        }
    )


def study_spec(analysis, looks, survival):
    return {
        "name": "benchmark",
        "start": str(START),
        "data": {"model": "cohort"},
        "follow_up": {"max_days": None} if survival else {"window": [0, 14]},
        "covariates": {name: {} for name in LEVELS},
        "looks": {
            "days": [DAYS_PER_LOOK * look for look in range(1, looks + 1)],
            "max_sample_size": 10**9,
        },
        "analyses": {"a": analysis},
    }


def study(analysis, looks, survival):
    return study_from_dict(study_spec(analysis, looks, survival))


def indicators(rows):
    return pd.get_dummies(rows[[*LEVELS, "site"]], drop_first=True, dtype=float)
