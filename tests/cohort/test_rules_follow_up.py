"""How long people are followed. by_day.py says how the tables are typed."""

from tests.cohort.by_day import cohort_of, ends


def test_treatment_ends_after_its_cover_or_at_a_switch(spark, tmp_path):
    dispensing = """
        PatID  RxDate  NDC  RxSup
        1      0       A    30
        2      0       A    30
        2      20      A    30     # early, so stockpiled
        3      0       A    30
        3      40      A    30     # the last day of the gap
        4      0       A    30
        4      41      A    30     # a day too late
        5      0       A    30     # supplies of one day add up
        5      0       A    10
        6      0       A    30
        6      12      B    30     # a switch
    """
    follow_up = {"on_treatment": {"gap_days": 10, "extension_days": 14}}
    cohort = cohort_of(spark, tmp_path, {"dispensing": dispensing}, follow_up=follow_up)
    assert ends(cohort) == {
        1: ("censored", 30 + 14),
        2: ("censored", 30 + 30 + 14),
        3: ("censored", 40 + 30 + 14),
        4: ("censored", 30 + 14),
        5: ("censored", 30 + 10 + 14),
        6: ("censored", 12),
    }


def test_an_outcome_counts_from_day_1_through_death_or_max_days(spark, tmp_path):
    diagnosis = """
        PatID  ADate  DX
        1      0      outcome
        2      1      outcome
        2      5      outcome
        3      100    outcome
        4      101    outcome
        5      20     outcome
        6      21     outcome
    """
    death = """
        PatID  DeathDt
        5      20
        6      20
        7      0        # no day of follow-up
    """
    tables = {"diagnosis": diagnosis, "death": death}
    cohort = cohort_of(spark, tmp_path, tables, follow_up={"max_days": 100})
    assert ends(cohort) == {
        1: ("censored", 100),
        2: ("event", 1),
        3: ("event", 100),
        4: ("censored", 100),
        5: ("event", 20),
        6: ("censored", 20),
    }


def test_follow_up_ends_with_enrollment_or_at_the_cutoff(spark, tmp_path):
    dispensing = """
        PatID  RxDate  NDC
        1      0       A
        1      10      B    # a switch matters only on treatment
        2      480     A
        3      480     A
        4      487     A    # on the cutoff, so no day of follow-up
    """
    enrollment = """
        PatID  Enr_Start  Enr_End
        1      -400       50
        2      -400       600
        3      -400       600
        4      -400       600
    """
    diagnosis = """
        PatID  ADate  DX
        1      51     outcome
        2      487    outcome
        3      488    outcome
    """
    tables = {"dispensing": dispensing, "enrollment": enrollment, "diagnosis": diagnosis}
    cohort = cohort_of(spark, tmp_path, tables, follow_up={"max_days": None})
    assert ends(cohort) == {1: ("censored", 50), 2: ("event", 7), 3: ("censored", 7)}


def test_a_risk_window_needs_enrollment_to_its_end_or_death(spark, tmp_path):
    enrollment = """
        PatID  Enr_Start  Enr_End
        1      -400       10
        2      -400       10
        3      -400       10
        4      -400       99
        5      -400       9        # leaves too soon, even with an event
        6      -400       9        # dies
    """
    diagnosis = """
        PatID  ADate  DX
        1      6      outcome
        2      7      outcome
        3      10     outcome
        4      11     outcome
        5      8      outcome
        6      8      outcome
    """
    death = """
        PatID  DeathDt
        6      9
    """
    tables = {"enrollment": enrollment, "diagnosis": diagnosis, "death": death}
    cohort = cohort_of(spark, tmp_path, tables, follow_up={"window": [7, 10]})
    assert ends(cohort) == {
        1: ("censored", 10),
        2: ("event", 7),
        3: ("event", 10),
        4: ("censored", 10),
        6: ("event", 8),
    }
