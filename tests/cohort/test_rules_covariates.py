"""What is known of people at entry. by_day.py says how the tables are typed."""

from tests.cohort.by_day import cohort_of


def test_a_covariate_sees_only_its_window(spark, tmp_path):
    diagnosis = """
        PatID  ADate  DX
        1      -184   asthma
        2      -183   asthma  # by default, the enrollment required before entry
        3      -8     asthma
        4      -7     asthma
        5      -1     asthma
        6      0      asthma
        7      1      asthma
    """
    covariates = {
        "usual": {"codes": "asthma"},
        "recent": {"codes": "asthma", "window": [-7, 0]},
    }
    cohort = cohort_of(spark, tmp_path, {"diagnosis": diagnosis}, covariates=covariates)
    assert cohort.column("s", "usual") == {1: 0, 2: 1, 3: 1, 4: 1, 5: 1, 6: 0, 7: 0}
    assert cohort.column("s", "recent") == {1: 0, 2: 0, 3: 0, 4: 1, 5: 1, 6: 1, 7: 0}


def test_encounters_are_counted_by_setting(spark, tmp_path):
    encounter = """
        PatID  EncounterID  ADate  EncType
        1      11           -30    ED
        1      12           -1     IP
        1      13           -1     AV       # another setting
        2      21           -31    ED       # outside the window
        2      22           0      ED
        3      31           -5     ED       # one encounter in two rows
        3      31           -5     ED
        4      41           -5     ED       # two on one day
        4      42           -5     ED
    """
    covariates = {"acute": {"encounters": ["ED", "IP"], "window": [-30, -1]}}
    cohort = cohort_of(spark, tmp_path, {"encounter": encounter}, covariates=covariates)
    assert cohort.column("s", "acute") == {1: 2, 2: 0, 3: 1, 4: 2}


def test_a_score_counts_a_condition_once_and_only_in_its_graver_form(spark, tmp_path):
    diagnosis = """
        PatID  ADate  DX
        1      -9     E11.9  # diabetes weighs 1
        1      -8     E10.9
        2      -9     E11.9
        2      -8     E11.2  # with complications, 2
        3      -9     C50.9  # a malignancy, 2
        3      -8     I50.9  # heart failure, 1
        4      -9     C50.9
        4      -8     C78.0  # a metastasis, 6
        5      -9     C50.9
        5      0      C78.0  # outside the window
    """
    covariates = {"charlson": {"score": "charlson"}}
    cohort = cohort_of(spark, tmp_path, {"diagnosis": diagnosis}, covariates=covariates)
    assert cohort.column("s", "charlson") == {1: 1, 2: 2, 3: 3, 4: 6, 5: 2}
