"""Drawing counts, beside shuffling people and beside refitting."""

import numpy as np
import statsmodels.api as sm
from lifelines import CoxPHFitter
from scipy.stats import ks_2samp

from benchmarks.measure import line, timed
from benchmarks.people import cohort, indicators, study
from sentinel_spark.inputs.cohort_file import prepare_cohort
from sentinel_spark.look.in_memory import looks_in_memory
from sentinel_spark.sequential.null_draws import NullPaths
from sentinel_spark.stats.cells import Cells
from sentinel_spark.stats.hazard import HazardModel

SHUFFLES = 300


def at_last_look(method, people, looks, survival):
    """The analysis's result at its last look, and a function that makes its null model."""
    # The boundary makes sites share what a permutation needs. Its few draws are not timed.
    analysis = {"method": method, "boundary": {"kind": "permutation", "permutations": 100}}
    benchmark = study(analysis, looks, survival)
    frame = prepare_cohort(benchmark, people.drop(columns="entry_look"))
    *_, (outcome, _) = looks_in_memory(benchmark, frame)
    analysed = outcome.analyses["a"]
    return analysed.row, lambda: analysed.method.null(analysed.parts)


def counts(null, looks, draws):
    """The statistic at every look, and seconds for each draw, fits included, in real batches."""
    rng = np.random.default_rng(1)
    earlier = dict.fromkeys(range(1, looks), ("a", "b", "c"))

    def draw():
        paths = NullPaths(null(), earlier, looks, {})
        return np.vstack([paths.batch(rng, 1000) for _ in range(draws // 1000)])

    paths, seconds = timed(draw)
    return paths, seconds / draws


def shuffle(people, statistic):
    """The same by permuting people within site and entry look, 50 draws at a time."""
    rng = np.random.default_rng(2)
    arms = people["exposed"].to_numpy(float)
    blocks = list(people.groupby(["site", "entry_look"], observed=True).indices.values())

    def draw():
        x = np.empty((len(arms), 50))
        for rows in blocks:
            x[rows] = rng.permuted(np.tile(arms[rows], (50, 1)), axis=1).T
        return statistic(x)

    paths, seconds = timed(lambda: np.vstack([draw() for _ in range(SHUFFLES // 50)]))
    return paths, seconds / SHUFFLES


def require_same_distribution(ours, theirs):
    assert ks_2samp(ours.max(axis=1).round(6), theirs.max(axis=1).round(6)).pvalue > 0.001


def iptw():
    people = cohort(118_328, 3, 11, 0.001, survival=False)
    by_block = people.groupby(["site", "entry_look"], observed=True)
    block = by_block.ngroup().to_numpy()
    y = people["event"].to_numpy()
    n, e, events = (
        column.to_numpy().reshape(3, 11, 1)
        for column in (by_block.size(), by_block["exposed"].mean(), by_block["event"].sum())
    )
    cases = (block[y == 1] == np.arange(33)[:, None]).astype(float)

    def statistic(x):
        y1 = (cases @ x[y == 1]).reshape(3, 11, -1)
        size = n.cumsum(axis=1)
        difference = 0
        variance = 0
        for sign, count, share in ((1, y1, e), (-1, events - y1, 1 - e)):
            risk = (count / share).cumsum(axis=1) / size
            difference += sign * risk * size
            of_events = (count / share**2).cumsum(axis=1) * (1 - 2 * risk)
            variance += of_events + risk**2 * (n / share).cumsum(axis=1)
        return (difference.sum(axis=0) / np.sqrt(variance.sum(axis=0))).T

    ours, ours_seconds = counts(at_last_look("iptw", people, 11, False)[1], 11, 100_000)
    theirs, seconds = shuffle(people, statistic)
    require_same_distribution(ours, theirs)
    line(
        "`iptw` draw: 118,328 people, 3 sites, 11 looks",
        ours_seconds * 1e3,
        "shuffling in NumPy",
        seconds * 1e3,
        "ms",
    )
    _, larger = counts(
        at_last_look("iptw", cohort(1_183_280, 3, 11, 0.001, False), 11, False)[1], 11, 100_000
    )
    line("the same, ten times the people", larger * 1e3, "the usual size", ours_seconds * 1e3, "ms")


def gee():
    people = cohort(150_000, 3, 1, 0.003, survival=False)
    row, null = at_last_look("gee", people, 1, False)
    z = sm.add_constant(indicators(people)).to_numpy()
    y = people["event"].to_numpy()
    mean = sm.GLM(y, z, sm.families.Binomial()).fit().mu
    r = (y - mean)[:, None]
    w = mean * (1 - mean)
    hat = np.linalg.solve((z.T * w) @ z, z.T * w)
    ours, ours_seconds = counts(null, 1, 20_000)
    theirs, seconds = shuffle(
        people, lambda x: ((r.T @ x) / np.sqrt((r**2).T @ (x - z @ (hat @ x)) ** 2)).T
    )
    require_same_distribution(ours, theirs)
    name = "`gee` draw: 150,000 people, 6 covariates, one look"
    line(name, ours_seconds * 1e3, "shuffling, null fit reused", seconds * 1e3, "ms")
    fit, seconds = timed(
        lambda: sm.GLM(y, np.c_[z, people["exposed"]], sm.families.Binomial()).fit()
    )
    assert np.isclose(np.exp(fit.params[-1]), row["estimate"], rtol=1e-5)
    line(name, ours_seconds * 1e3, "refitting in statsmodels", seconds * 1e3, "ms")


def cox():
    people = cohort(150_000, 3, 1, 0.003, survival=True)
    row, null = at_last_look("cox", people, 1, True)
    ours, ours_seconds = counts(null, 1, 20_000)
    each_person = Cells.from_frame(people.assign(n=1, time=people["follow_up_days"]))
    on_people = HazardModel(tuple(people.select_dtypes("category"))).statistic(each_person)
    theirs, seconds = shuffle(people, lambda x: on_people(x)[:, None])
    require_same_distribution(ours, theirs)
    name = "`cox` draw: the same, time in days"
    line(name, ours_seconds * 1e3, "shuffling, null fit reused", seconds * 1e3, "ms")
    rows = indicators(people).join(people[["exposed", "event", "follow_up_days"]])
    fit, seconds = timed(lambda: CoxPHFitter().fit(rows, "follow_up_days", "event"))
    assert np.isclose(fit.hazard_ratios_["exposed"], row["estimate"], rtol=1e-4)
    line(name, ours_seconds * 1e3, "refitting in lifelines", seconds * 1e3, "ms")
