"""Fits on cells, collapsing included, beside libraries' fits on the rows."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import statsmodels.api as sm
from lifelines import CoxPHFitter

from benchmarks.measure import line, timed
from benchmarks.people import LEVELS, cohort, indicators
from sentinel_spark.adjustment.propensity import fit_propensity
from sentinel_spark.stats.cells import DAYS, Cells
from sentinel_spark.stats.estimate import Counts
from sentinel_spark.stats.hazard import HazardModel

TERMS = [*LEVELS, "site"]
R_FITS = """
library(survival)
d <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
a <- system.time(score <- glm(exposed ~ . - event - time, binomial, d))
b <- system.time(cox <- coxph(Surv(time, event) ~ ., d))
found <- c(fitted(score)[[1]], sum(a[1:2]), exp(coef(cox)[["exposed"]]), sum(b[1:2]))
cat(format(found, digits = 12))
"""


def in_r(people):
    with tempfile.TemporaryDirectory() as folder:
        rows = people[[*TERMS, "exposed", "event", "time"]]
        rows.to_csv(Path(folder) / "people.csv", index=False)
        (Path(folder) / "fits.R").write_text(R_FITS)
        done = subprocess.run(
            ["Rscript", "fits.R", "people.csv"], cwd=folder, capture_output=True, check=True
        )
    return map(float, done.stdout.split())


def fits(size=2_250_000):
    people = cohort(size, 5, 4, 0.002, survival=True).rename(columns={"follow_up_days": "time"})
    people = people.assign(n=1, **{DAYS: people["time"]})
    each_person = Cells.from_frame(people)
    score, score_seconds = timed(lambda: fit_propensity(each_person, TERMS).score)

    def hazard_ratio():
        cells = Cells.merging(each_person, [*TERMS, "exposed", "event", "time"], ["n", DAYS])
        return HazardModel(tuple(TERMS)).estimate(cells, Counts.of(cells)).estimate

    ratio, ratio_seconds = timed(hazard_ratio)
    names = [f"{fit} fit: {size / 1e6:g} million people, 5 sites" for fit in ("propensity", "Cox")]
    rows = indicators(people)
    fit, seconds = timed(lambda: sm.Logit(people["exposed"], sm.add_constant(rows)).fit(disp=0))
    assert np.allclose(fit.predict(), score)
    line(names[0], score_seconds, "statsmodels", seconds)
    fit, seconds = timed(
        lambda: CoxPHFitter().fit(rows.join(people[["exposed", "event", "time"]]), "time", "event")
    )
    assert np.isclose(fit.hazard_ratios_["exposed"], ratio, rtol=1e-4)
    line(names[1], ratio_seconds, "lifelines", seconds)
    if shutil.which("Rscript"):
        first_score, glm_seconds, their_ratio, cox_seconds = in_r(people)
        assert np.isclose(first_score, score[0]) and np.isclose(their_ratio, ratio)
        line(names[0], score_seconds, "R's glm", glm_seconds)
        line(names[1], ratio_seconds, "R's coxph", cox_seconds)
