import gzip
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from sentinel_spark.cohort.from_file import cohort_at_cutoff, cohort_notes
from sentinel_spark.errors import InputError
from sentinel_spark.inputs.cohort_file import cohort_inputs, prepare_cohort, read_cohort
from sentinel_spark.inputs.study_file import study_from_dict
from tests.study.examples import cohort_values

CLEAN = """\
site,entry_date,exposed,event,follow_up_days,bmi,sex
Zürich,2012-01-31,1,0,30,21.5,F
Zürich,2012-02-01,0,1,7,,M
Bern,2012-03-04,1,1,1200,30,F
Bern,2012-03-04,0,0,14,19.25,
"""
DATES = ["2012-01-31", "2012-02-01", "2012-03-04"]
COVARIATES = {"bmi": {}, "sex": {}}


def make_study(folder, covariates=COVARIATES, follow_up=None, **data):
    values = cohort_values(data={"model": "cohort", "path": "cohort"} | data, covariates=covariates)
    return study_from_dict(values | ({"follow_up": follow_up} if follow_up else {}), folder)


def read(folder, content, **settings):
    (folder / "cohort").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_cohort(make_study(folder, **settings))


def with_dates(*spellings):
    text = CLEAN
    for iso, other in zip(DATES, spellings, strict=True):
        text = text.replace(iso, other)
    return text


def test_the_layout(tmp_path):
    frame = read(tmp_path, CLEAN)
    expected = pd.DataFrame(
        {
            "site": ["Zürich", "Zürich", "Bern", "Bern"],
            "entry_date": pd.to_datetime([*DATES, DATES[2]]),
            "exposed": [1, 0, 1, 0],
            "event": [0, 1, 1, 0],
            "follow_up_days": [30, 7, 1200, 14],
            "bmi": [21.5, np.nan, 30, 19.25],
            "sex": ["F", "M", "F", None],
        }
    )
    pd.testing.assert_frame_equal(frame.drop(columns="person_id"), expected)
    assert frame.columns[1] == "person_id"


SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252 decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode("cp1252"),
    "pipes and spaces": CLEAN.replace(",", " | "),
    "title and blanks": "Cohort, final\n\n" + CLEAN.replace("\n", "\n,,,,,,\n \n"),
    "headers": CLEAN.replace("entry_date", "Entry Date").replace("bmi", "BMI"),
    "words": CLEAN.replace(",1,0,", ",Yes,FALSE,").replace(",0,1,", ",no,true,"),
    "missing": CLEAN.replace(",,", ",NA,").replace(",\n", ",.\n"),
    "letter case": CLEAN.replace("30,F", "30,f"),
    "thousands": CLEAN.replace("1200", '"1,200"'),
    "gzip": gzip.compress(CLEAN.encode()),
    "sas dates": with_dates("31JAN2012", "01feb2012", "4-Mar-2012"),
    "compact dates": with_dates("20120131", "20120201", "20120304"),
    "day counts": with_dates("19023", "19024", "19056"),
    "day first": with_dates("31/01/2012", "1/2/2012", "04.03.2012"),
    "month first": with_dates("1/31/2012", "2/1/2012 0:00", "03/04/2012"),
    "times": with_dates("2012-01-31T23:30:00-05:00", "2012/02/01", '"March 4, 2012"'),
}


@pytest.mark.parametrize("name", SAVED)
def test_files_as_people_save_them(tmp_path, name):
    pd.testing.assert_frame_equal(read(tmp_path, SAVED[name]), read(tmp_path, CLEAN))


@pytest.mark.parametrize("kind", ["parquet", "xlsx", "sas7bdat", "xpt"])
def test_binary_formats(tmp_path, kind):
    clean = read(tmp_path, CLEAN)
    frame = clean.drop(columns="person_id")
    path = tmp_path / f"cohort.{kind}"
    if kind == "xlsx":
        frame.to_excel(path, index=False, startrow=2)
    else:
        write = {
            "parquet": pd.DataFrame.to_parquet,
            "sas7bdat": pyreadstat.write_sas7bdat,
            "xpt": pyreadstat.write_xport,
        }
        write[kind](frame, str(path))
    pd.testing.assert_frame_equal(read_cohort(make_study(tmp_path, path=path.name)), clean)
    path.write_bytes(path.read_bytes()[:-45])
    with pytest.raises(InputError, match=r"damaged|not a readable|cut short"):
        read_cohort(make_study(tmp_path, path=path.name))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            with_dates("01/02/2012", "02/02/2012", "03/04/2012"),
            "cannot be told apart; set `date_order: dmy`",
        ),
        (with_dates("31/01/2012", "02/13/2012", "03/04/2012"), "some dates have the day first"),
        (
            with_dates("2012-02-30", "40940", "3/4/12"),
            r"`entry_date`: dates are unreadable.*\(4 of 4 rows",
        ),
        (CLEAN.replace("2012-02-01", ""), r"dates are missing \(1 of 4 rows; data row 2\)"),
        (CLEAN.replace(",1,0,", ",2,0,"), "`exposed`: values must be 1 or 0"),
        (CLEAN.replace(",30,21", ",-3,21"), "`follow_up_days`: values must be days from 0"),
        (CLEAN.replace("1200", "1.000"), "decimals or thousands"),
        (CLEAN.replace("21.5", "secret"), "`bmi`: some values are not numbers.*categorical: true"),
        (CLEAN.replace("21.5", '"21,500"').replace("19.25", "19"), "decimals or thousands"),
        (CLEAN.replace("21.5", "21,5"), "first line 2, do not have the header's 7 fields"),
        (CLEAN.replace(",M", ',"M'), "quote"),
        (CLEAN.replace("event", "events"), "no column `event`; if it is `events`, map it"),
        (CLEAN.replace("bmi", "SEX"), "two columns are named `sex`"),
        (CLEAN.split("\n", 1)[1], "no header row"),
    ],
)
def test_faults_name_the_column_and_no_value(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, text)
    assert not any(value in str(caught.value) for value in ("secret", "Bern", "2012-02-30"))


def test_settings_settle_what_the_file_cannot(tmp_path):
    text = (
        with_dates("01/02/2012", "02/02/2012", "03/04/2012")
        .replace("entry_date", "index")
        .replace("Zürich", "Łódź")
    )
    settings = {"date_order": "dmy", "columns": {"entry_date": "index"}, "encoding": "cp1250"}
    covariates = {"bmi": {"categorical": True}}
    frame = read(tmp_path, text.encode("cp1250"), covariates=covariates, **settings)
    first = frame.loc[0, ["site", "entry_date", "bmi"]].tolist()
    assert first == ["Łódź", pd.Timestamp("2012-02-01"), "21.5"]
    study = make_study(tmp_path, covariates, **settings)
    pd.testing.assert_frame_equal(prepare_cohort(study, frame), frame)


@pytest.mark.parametrize(
    "content", [CLEAN.encode() + b"\xe9", CLEAN.replace("Zürich", "Москва").encode("cp1251")]
)
def test_text_that_is_not_western_needs_its_encoding(tmp_path, content):
    with pytest.raises(InputError, match="set `encoding`"):
        read(tmp_path, content)


def test_an_event_outside_the_risk_window_is_no_event_and_is_counted(tmp_path, caplog):
    study = make_study(tmp_path, {}, {"window": [7, 10]})
    study = study.model_copy(update={"start": date(2012, 1, 1)})
    (tmp_path / "cohort").write_text(CLEAN + "Bern,2012-03-04,1,1,6,30,F\n")
    frame = read_cohort(study)
    cutoffs = dict.fromkeys(["Bern", "Zürich"], date(2013, 1, 1))
    people, _ = cohort_at_cutoff(study, frame, cutoffs)
    outcomes = people[["event", "follow_up_days"]].to_numpy().tolist()
    assert outcomes == [[0, 30], [1, 7], [0, 10], [0, 14], [0, 10]]
    notes = cohort_notes(study, frame, people, cutoffs)
    assert notes[["site", "count"]].to_numpy().tolist() == [["Bern", 2]]
    assert "2 events lie outside the risk window" in caplog.text


def test_a_file_whose_events_are_all_outside_the_risk_window_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"outside the risk window \[8, 10\].*data row 2"):
        read(tmp_path, CLEAN, follow_up={"window": [8, 10]})


def test_made_ids_survive_reordering_and_a_refresh(tmp_path):
    study = make_study(tmp_path)
    twins = pd.concat([read(tmp_path, CLEAN).drop(columns="person_id")] * 2, ignore_index=True)
    twins.loc[4, "event"] = 1
    before = twins.copy()
    ids = prepare_cohort(study, twins)["person_id"]
    pd.testing.assert_frame_equal(twins, before)
    assert ids.is_unique
    assert (ids[4], ids[0]) == ("9bce4568afde12f3-1", "9bce4568afde12f3-2"), (
        "stored looks know people by these ids"
    )
    refreshed = pd.concat([twins[::-1], twins[:1].assign(bmi=40.0)], ignore_index=True)
    refreshed["follow_up_days"] += 90
    again = prepare_cohort(study, refreshed)["person_id"]
    assert (again[3], again[7]) == (ids[4], ids[0])
    assert set(ids) < set(again)


def test_given_ids_are_unique_within_a_site(tmp_path):
    frame = read(tmp_path, CLEAN)
    study = make_study(tmp_path)
    with_ids = prepare_cohort(study, frame.assign(person_id=[1.0, 2.0, 1.0, 2.0]))
    assert with_ids["person_id"].tolist() == list("1212")
    with pytest.raises(InputError, match="repeated within its site"):
        prepare_cohort(study, frame.assign(person_id=[1, 1, 2, 3]))


def test_a_roster_refuses_other_sites(tmp_path):
    frame = read(tmp_path, CLEAN, sites=["BERN", "Zürich", "Basel"])
    assert set(frame["site"]) == {"BERN", "Zürich"}
    with pytest.raises(InputError, match="a site other than the study's Bern"):
        read(tmp_path, CLEAN, sites=["Bern"])


def test_a_file_for_each_site(tmp_path):
    rows = "entry_date,exposed,event,follow_up_days,bmi,sex\n2012-01-01,1,0,5,20,{}\n"
    study = make_study(tmp_path, path=None, sites={"a": "a.csv", "b": "b.csv"})
    (tmp_path / "a.csv").write_text(rows.format("F"))
    assert read_cohort(study, ["a"])["site"].tolist() == ["a"]
    (tmp_path / "b.csv").write_text(rows.format(""))
    assert read_cohort(study)["sex"].tolist() == ["F", None]
    versions = cohort_inputs(study, ["a", "b"])
    (tmp_path / "b.csv").write_text(rows.format("2"))
    assert [cohort_inputs(study, None)[site] == versions[site] for site in "ab"] == [True, False]
    with pytest.raises(InputError, match="`sex` is a number at site b and text at another"):
        read_cohort(study)


def test_too_many_categories(tmp_path):
    frame = pd.concat([read(tmp_path, CLEAN).drop(columns="person_id")] * 60)
    with pytest.raises(InputError, match="`sex`: has more than the limit of 200 categories"):
        prepare_cohort(make_study(tmp_path), frame.assign(sex=[f"level {n}" for n in range(240)]))


@pytest.mark.parametrize("covariate", [{}, {"categorical": True}])
@pytest.mark.parametrize("stray", ["unknown", "<18", "1/2", "-"])
def test_stray_values_in_a_number_are_named_by_row(tmp_path, covariate, stray):
    frame = pd.concat([read(tmp_path, CLEAN).drop(columns="person_id")] * 100)
    bmi = [stray if row in (4, 77) else str(20 + row / 16) for row in range(400)]
    message = r"`bmi`: some values are not numbers.*data row 5, 78\)"
    with pytest.raises(InputError, match=message) as caught:
        prepare_cohort(make_study(tmp_path, {"bmi": covariate}), frame.assign(bmi=bmi))
    assert "categor" not in str(caught.value)


def test_columns_translate_values(tmp_path):
    columns = {
        "exposed": {"values": {1: 0, 0: 1}},
        "sex": {"column": "G", "values": {"f": "woman", "": "unknown"}},
    }
    frame = read(tmp_path, CLEAN.replace("sex", "G"), columns=columns)
    assert frame["exposed"].tolist() == [0, 1, 0, 1]
    assert frame["sex"].tolist() == ["woman", "M", "woman", "unknown"]
    assert ("Bern", "Rows whose sex was translated", 2) in frame.attrs["reinterpreted"]
    pd.testing.assert_frame_equal(
        prepare_cohort(make_study(tmp_path, columns=columns), frame), frame
    )


def test_cohort_files_need_no_spark():
    script = (
        "import sys, sentinel_spark.pipeline.check, sentinel_spark.cohort.from_file; "
        "sys.exit('pyspark' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
