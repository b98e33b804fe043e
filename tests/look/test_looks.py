"""How looks follow one another, in memory."""

from datetime import date, timedelta

import pytest

from sentinel_spark import analyze
from tests.invented import START, make_cohort, make_study


def with_boundary(kind, **options):
    return {"method": "gee", "boundary": {"kind": kind, **options}}


KINDS = {"lan_demets": with_boundary("lan_demets"), "exact": with_boundary("exact")}
KINDS["permutation"] = with_boundary("permutation", permutations=2000)


def test_the_first_look_to_reach_the_maximum_spends_the_rest_and_ends_the_study():
    results = analyze(make_study(KINDS, days=[100, 300, 400], size=2000), make_cohort(effect=0.7))
    assert results.groupby("look")["last_look"].all().to_dict() == {1: False, 2: True}
    last = results.query("look == 2")
    assert (last["information_fraction"] == 1).all()
    assert last["p_value"].gt(0.5).all()
    assert last["alpha_spent"].between(0.035, 0.05 + 1e-12).all()
    assert results.query("look == 1")["p_value"].isna().all()


def test_after_its_signal_an_analysis_is_estimated_and_not_tested():
    results = analyze(make_study(KINDS, days=[200, 400], size=3000), make_cohort(effect=3))
    first = results.query("look == 1")
    second = results.query("look == 2")
    assert first["signal"].all()
    assert (first["p_value"] <= first["alpha_spent"]).all()
    assert (second["status"] == "after_signal").all()
    assert second["estimate"].gt(2).all()
    assert second[["boundary", "p_value"]].isna().all().all()
    assert not second["signal"].any()


@pytest.mark.parametrize("direction", ["upper", "lower", "two_sided"])
def test_a_protective_effect(direction):
    analyses = {name: analysis | {"direction": direction} for name, analysis in KINDS.items()}
    results = analyze(make_study(analyses), make_cohort(effect=0.3, risk=0.1))
    assert (results["signal"] == (direction != "upper")).all()
    assert ((results["boundary"] < 0) == (direction == "lower")).all()
    assert ((results["boundary_lower"] < 0) == (direction == "two_sided")).all()


def test_a_skipped_look_is_as_if_it_had_never_been_scheduled():
    analyses = {name: KINDS[name] for name in ("exact", "lan_demets")}
    cohort = make_cohort(effect=0.8)
    study = make_study(analyses, days=[100, 200, 400], size=4000, looks={"skip": [2]})
    skipping = analyze(study, cohort)
    without = analyze(make_study(analyses, days=[100, 400], size=4000), cohort)
    assert skipping["look"].tolist() == [1, 3, 1, 3]
    assert skipping.drop(columns="look").equals(without.drop(columns="look"))


def test_a_site_that_joins_later_brings_all_its_people_then():
    cohort = make_cohort(effect=0.8)
    data = {"model": "cohort", "first_look": {"east": 2}}
    data["sites"] = ["east", "north", "south"]
    results = analyze(make_study(KINDS, days=[200, 400], size=4000, data=data), cohort)
    early = ((cohort["entry_date"] - START).dt.days <= 186) & (cohort["site"] != "east")
    people = results["n_exposed"] + results["n_comparator"]
    assert people.tolist() == [early.sum(), len(cohort)] * 3
    assert results["boundary"].notna().all()
    assert (results["alpha_spent"] <= 0.05 + 1e-12).all()


def test_expected_sizes_shape_the_permutation_boundary():
    """Looks that will add almost no one are almost one look, so they need a lower boundary."""
    cohort = make_cohort(effect=0.8)
    schedule = {"days": [400, 500, 600], "size": 30_000}
    studies = [
        make_study({"a": KINDS["permutation"]}, **schedule, looks=looks)
        for looks in ({}, {"expected_sizes": [3000, 3010, 3020]})
    ]
    boundaries = [analyze(study, cohort)["boundary"][0] for study in studies]
    assert boundaries[1] < boundaries[0] - 0.2


def test_a_look_whose_cutoff_has_not_come_is_not_run():
    tomorrow = (date.today() + timedelta(1) - START.date()).days
    results = analyze(make_study({"a": KINDS["lan_demets"]}, days=[400, tomorrow]), make_cohort())
    assert results["look"].tolist() == [1]
    assert results["alpha_spent"][0] < 0.01
