"""Who enters the cohort, and when. by_day.py says how the tables are typed."""

from tests.cohort.by_day import cohort_of, entries


def test_a_record_of_either_arm_in_the_washout_bars_entry(spark, tmp_path):
    dispensing = """
        PatID  RxDate  NDC
        1      -183    A    # the washout's first day
        1      0       A
        2      -184    A    # the day before it
        2      0       A
        3      -100    B    # the comparator, before the study starts
        3      0       A
        4      -60     B    # the day before the study starts
        5      -59     B    # the day it starts
        5      0       A
    """
    cohort = cohort_of(spark, tmp_path, {"dispensing": dispensing}, {"washout_days": 183})
    assert entries(cohort) == {2: ("A", 0), 5: ("B", -59)}


def test_an_arm_needs_all_its_products_on_a_day_without_the_other_arm(spark, tmp_path):
    procedure = """
        PatID  ADate  PX
        1      0      90710
        2      0      90707
        2      0      90716
        3      0      90707  # a day apart
        3      1      90716
        4      0      90710  # both arms
        4      0      90707
        4      0      90716
        5      0      90710  # one product is no record of the comparator
        5      0      90707
    """
    arms = {"exposed": "mmrv", "comparator": {"all": ["mmr", "varicella"]}}
    cohort = cohort_of(spark, tmp_path, {"procedure": procedure}, arms)
    assert entries(cohort) == {1: ("A", 0), 2: ("B", 0), 5: ("A", 0)}


def test_one_joined_span_must_cover_the_days_before_entry(spark, tmp_path):
    enrollment = """
        PatID  Enr_Start  Enr_End  MedCov  DrugCov
        1      -183       200      Y       Y
        2      -182       200      Y       Y        # a day short
        3      -400       -100     Y       Y
        3      -54        200      Y       Y        # after 45 uncovered days
        4      -400       -100     Y       Y
        4      -53        200      Y       Y        # after 46
        5      -400       200      Y       N
        6      -400       200      N       Y
        7      -400       -1       Y       Y        # ends the day before entry
        8      -400       -20      Y       Y
        8      -300       -200     Y       Y        # nested in the span above
        8      -10        200      Y       Y
    """
    rules = {"enrollment": {"days_before": 183, "max_gap_days": 45}}
    cohort = cohort_of(spark, tmp_path, {"enrollment": enrollment}, rules)
    assert set(entries(cohort)) == {1, 3, 8}


def test_age_is_in_completed_years(spark, tmp_path):
    demographic = """
        PatID  Birth_Date  Sex
        1      2001-03-01  F    # 18 on the day of entry
        2      2001-03-02  F    # 18 the day after
        3      1954-03-02  M    # 65 the day after
        4      1954-03-01  M    # 65 on the day
        5      -           F
    """
    rules = {"age": {"min": 18, "max": 64}}
    covariates = {"age": {}, "sex": {}}
    tables = {"demographic": demographic}
    cohort = cohort_of(spark, tmp_path, tables, rules, covariates=covariates)
    assert cohort.column("s", "age", "sex") == {1: (18, "F"), 3: (64, "M")}


def test_age_may_be_in_completed_months(spark, tmp_path):
    demographic = """
        PatID  Birth_Date  Sex
        1      2018-03-01  F    # 12 months on the day of entry
        2      2018-03-02  F
        3      2017-03-02  F
        4      2017-03-01  F    # 24 months on the day
    """
    rules = {"age": {"min": 12, "max": 23, "unit": "months"}}
    cohort = cohort_of(spark, tmp_path, {"demographic": demographic}, rules)
    assert set(entries(cohort)) == {1, 3}


def test_the_windows_of_exclude_and_require_include_both_ends(spark, tmp_path):
    diagnosis = """
        PatID  ADate  DX
        1      -11    visit
        2      -10    visit   # the first day of `require`
        3      0      visit   # its last
        4      1      visit
        5      -5     visit
        5      -31    asthma
        6      -5     visit
        6      -30    asthma  # the first day of `exclude`
        7      -5     visit
        7      -1     asthma  # its last
        8      -5     visit
        8      0      asthma
    """
    rules = {
        "require": {"codes": "visit", "window": [-10, 0]},
        "exclude": {"codes": "asthma", "window": [-30, -1]},
    }
    cohort = cohort_of(spark, tmp_path, {"diagnosis": diagnosis}, rules)
    assert set(entries(cohort)) == {2, 3, 5, 8}


def test_the_first_candidate_that_passes_is_the_only_entry(spark, tmp_path):
    dispensing = """
        PatID  RxDate  NDC
        1      0       A
        1      200     B    # would pass too
        2      0       A    # excluded
        2      200     B
        3      0       A    # excluded, and still in the washout of the next
        3      100     B
        4      0       A    # both arms on one day
        4      0       B
        4      200     A
    """
    diagnosis = """
        PatID  ADate  DX
        2      -5     asthma
        3      -5     asthma
    """
    tables = {"dispensing": dispensing, "diagnosis": diagnosis}
    rules = {"exclude": {"codes": "asthma", "window": [-30, -1]}}
    cohort = cohort_of(spark, tmp_path, tables, rules)
    assert entries(cohort) == {1: ("A", 0), 2: ("B", 200), 4: ("A", 200)}


def test_a_record_needs_a_positive_supply_that_no_reversal_cancels(spark, tmp_path):
    dispensing = """
        PatID  RxDate  NDC  RxSup
        1      0       A    30
        1      0       A    -30
        2      0       A    30     # a reversal cancels only one fill
        2      0       A    30
        2      0       A    -30
        3      0       A    30
        3      0       A    -10    # another size
        3      1       A    -30    # another day
        4      -100    B    30     # a cancelled fill is not in the washout
        4      -100    B    -30
        4      0       A    30
        5      0       A    0
    """
    cohort = cohort_of(spark, tmp_path, {"dispensing": dispensing})
    assert entries(cohort) == {2: ("A", 0), 3: ("A", 0), 4: ("A", 0)}
