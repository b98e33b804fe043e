"""The generator, judged from its files by a cohort and a fit that share no product code."""

import duckdb
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from sentinel_spark import InputError
from sentinel_spark.store.claims_files import write_claims
from sentinel_spark.synthetic.claims import generate_claims

SITES = ["north", "St. Mary's 100% = #1", "west"]
TABLES = ["enrollment", "demographic", "dispensing", "diagnosis", "procedure", "encounter", "death"]
# One harmful and one protective effect. Confounding is upward in both.
EFFECT = {"vaccine": 2.0, "drug": 0.6}

# People enrolled without a gap from half a year before entry.
# Needs a table `first` of PatID, entry and exposed.
BASELINE = """
    select first.*, site, Sex, Enr_End, date_sub('month', Birth_Date, entry) as months,
        (select coalesce(list(DX), []) from diagnosis d
         where d.PatID = first.PatID and ADate between entry - 183 and entry - 1) as history
    from first join demographic using (PatID) join enrollment using (PatID, site)
    where entry >= '2017-01-01' and Enr_Start <= entry - 183 and Enr_End > entry and DrugCov = 'Y'
"""


def written(spark, folder, scenario, rate_multiplier):
    tables = generate_claims(
        spark,
        scenario,
        members=40_000,
        sites=SITES,
        effect=EFFECT[scenario],
        seed=1,
        rate_multiplier=rate_multiplier,
    )
    write_claims(tables, folder)
    database = duckdb.connect()
    for name in TABLES:
        frame = pd.concat(pd.read_parquet(folder / site / name).assign(site=site) for site in SITES)
        database.from_df(frame).create(name)
    return database


@pytest.fixture(scope="module")
def vaccine(spark, tmp_path_factory):
    return written(spark, tmp_path_factory.mktemp("vaccine claims"), "vaccine", rate_multiplier=15)


@pytest.fixture(scope="module")
def drug(spark, tmp_path_factory):
    return written(spark, tmp_path_factory.mktemp("drug claims"), "drug", rate_multiplier=20)


def one(database, query):
    return database.sql(query).fetchall()[0][0]


def assert_only_adjustment_finds(effect, cohort, confounders):
    """Poisson regression: a risk ratio for equal follow-up, else a ratio of constant hazards."""

    def errors_from_truth(terms):
        fit = smf.glm(
            f"event ~ exposed + {terms}", cohort, family=sm.families.Poisson(), exposure=cohort.days
        ).fit()
        assert fit.bse["exposed"] < 0.06
        return (fit.params["exposed"] - np.log(effect)) / fit.bse["exposed"]

    assert abs(errors_from_truth(f"site + Sex + {confounders}")) < 3
    assert errors_from_truth("1") > 6


def test_the_vaccine_risk_ratio_is_found_only_with_adjustment(vaccine):
    cohort = vaccine.sql(f"""
        with first as (
            select PatID, ADate as entry, bool_or(PX = '90710')::int as exposed
                from "procedure" group by all
            having bool_or(PX = '90710') or (bool_or(PX = '90707') and bool_or(PX = '90716')))
        select *, 4 as days, 'R50.9' in history as fever, 'P07.30' in history as preterm,
            exists (from diagnosis d where d.PatID = b.PatID and DX = 'R56.00'
                and ADate - entry between 7 and 10)::int
                as event
        from ({BASELINE}) b where Enr_End >= entry + 10
    """).df()
    assert (cohort.months.min(), cohort.months.max()) == (12, 23)
    assert_only_adjustment_finds(
        EFFECT["vaccine"], cohort, "I(months >= 15) + I(months >= 18) + fever + preterm"
    )


def test_the_drug_hazard_ratio_is_found_only_with_adjustment(drug):
    # Follow-up runs to the first fill that is not followed within 45 days by one of the same class,
    # and 7 days on.
    cohort = drug.sql(f"""
        with fills as (
            select distinct PatID, RxDate, (Rx like '9999901%')::int as exposed
                from dispensing where Rx like '99999%'),
        first as (select PatID, min(RxDate) as entry, arg_min(exposed, RxDate) as exposed
            from fills group by all),
        stops as (
            select PatID, RxDate from fills window w as (partition by PatID order by RxDate)
            qualify coalesce(lead(RxDate) over w - RxDate > 45
                or lead(exposed) over w != exposed, true)),
        ends as (
            select *, least(Enr_End, (select min(RxDate) + 7
                from stops s where s.PatID = b.PatID)) as stop,
                (select min(ADate)
                    from diagnosis d where d.PatID = b.PatID and DX like 'T78.3%' and ADate > entry)
                    as onset
            from ({BASELINE}) b)
        select *, least(stop, onset) - entry as days, coalesce(onset <= stop, false)::int as event,
            'E11.9' in history as diabetes, 'J30.9' in history as allergy
        from ends
    """).df()
    assert_only_adjustment_finds(
        EFFECT["drug"], cohort, "I(months >= 600) + I(months >= 780) + diabetes + allergy"
    )


def test_sites_differ_in_size_and_uptake(vaccine):
    sites = vaccine.sql("""
        select site, count(*) as doses, avg((PX = '90710')::int) as uptake
        from "procedure" where PX in ('90710', '90707') group by site
    """).df()
    assert sites.doses.max() > 1.5 * sites.doses.min()
    assert sites.uptake.max() > sites.uptake.min() + 0.1


def test_dispensings_have_every_kind_of_refill(drug):
    shares = drug.sql("""
        with fills as (
            select RxDate, RxDate - lag(RxDate) over w as wait, lag(RxSup) over w as supply,
                Rx[:7] != lag(Rx[:7]) over w as switched
            from dispensing where Rx like '99999%' window w as (partition by PatID order by RxDate))
        select avg((wait = 0 and not switched)::int) as same_day,
            avg((wait between 1 and supply - 1)::int) as early,
            avg((wait - supply between 1 and 14)::int) as late,
                avg((wait - supply > 44)::int) as restarted,
            avg(switched::int) as switched, avg((RxDate < '2017-01-01')::int) as prevalent
        from fills
    """).df()
    assert (shares.iloc[0] > 0.01).all(), shares


def test_some_members_die_and_some_have_gaps(drug):
    assert one(drug, "select count(*) from death") > 100
    outlived = "select count(*) from death join enrollment using (PatID) where Enr_End > DeathDt"
    assert one(drug, outlived) == 0
    gaps = drug.sql("""
        select Enr_Start - lag(Enr_End) over (partition by PatID order by Enr_Start) - 1 as days
        from enrollment
    """).df()
    assert 0 < gaps.days.min() < 45 < gaps.days.max()


@pytest.mark.parametrize("scenario", ["vaccine", "drug"])
def test_tables_agree_with_each_other(scenario, request):
    database = request.getfixturevalue(scenario)
    assert one(database, "select count(distinct PatID) from demographic") == 40_000
    assert one(database, "select count(*) - count(distinct EncounterID) from encounter") == 0
    assert one(database, "select count(distinct DX) from diagnosis") > 500
    assert (
        one(
            database,
            "select count(*) from enrollment natural join demographic where Enr_Start < Birth_Date",
        )
        == 0
    )
    for table in ("diagnosis", '"procedure"'):
        keys = "site, PatID, EncounterID, ADate, EncType"
        assert (
            one(database, f"select count(*) from {table} anti join encounter using ({keys})") == 0
        )
    for table, day in (("encounter", "ADate"), ("dispensing", "RxDate")):
        enrolled = f"c.PatID = e.PatID and c.site = e.site and {day} between Enr_Start and Enr_End"
        assert (
            one(database, f"select count(*) from {table} c anti join enrollment e on {enrolled}")
            == 0
        )


def test_rows_depend_on_the_seed_and_not_on_partitions(spark):
    def rows(seed, partitions):
        tables = generate_claims(
            spark, "drug", members=200, sites=SITES, effect=2, seed=seed, partitions=partitions
        )
        return [sorted(map(str, tables[name].collect())) for name in ("dispensing", "diagnosis")]

    first = rows(seed=1, partitions=1)
    assert first == rows(seed=1, partitions=5)
    assert all(a != b for a, b in zip(first, rows(seed=2, partitions=1), strict=True))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scenario": "device"}, "vaccine or drug"),
        ({"members": 0}, "members"),
        ({"sites": ["a", "a"]}, "different names"),
        ({"effect": float("nan")}, "effect"),
        ({"effect": 500}, "would pass 1"),
        ({"unrelated_visits": -1}, "unrelated_visits"),
    ],
)
def test_impossible_requests_are_refused(spark, change, message):
    with pytest.raises(InputError, match=message):
        generate_claims(
            spark,
            **{"scenario": "vaccine", "members": 9, "sites": ["a"], "effect": 2, "seed": 1}
            | change,
        )


def test_writing_again_replaces_rows_and_keeps_empty_tables_readable(spark, tmp_path):
    both = spark.sql("select * from values ('a', 1), ('b', 2) as t(site, PatID)")
    write_claims({"death": both}, tmp_path)
    write_claims({"demographic": both, "death": both.where("site = 'a'")}, tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]
    assert pd.read_parquet(tmp_path / "a" / "death").to_dict("list") == {"PatID": [1]}
    assert pd.read_parquet(tmp_path / "b" / "death").to_dict("list") == {"PatID": []}


def test_a_site_that_is_no_folder_name_is_refused(spark, tmp_path):
    with pytest.raises(InputError, match="cannot be the name of a folder"):
        write_claims({"death": spark.sql("select '../a' as site, 1 as PatID")}, tmp_path / "claims")
    assert [path.name for path in tmp_path.rglob("*")] == ["claims"]
