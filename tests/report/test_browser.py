"""The page in headless Chromium, against the stored tables and the people's own rows."""

import base64

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter

from sentinel_spark.report.page import render
from tests.invented import START, SURVIVAL, WINDOW, make_cohort, make_study
from tests.report.browser import start_chromium
from tests.report.reading import assert_shows, with_variables
from tests.report.records import large_record, make_record

DAYS = (150, 300, 600)
AWKWARD = '<img src=x onerror="document.title=1"> $5^{ & $x_ 日本'
A4_TEXT_WIDTH = 703


@pytest.fixture(scope="module")
def browser():
    if (driver := start_chromium()) is None:
        pytest.skip("Chromium and chromedriver are not on PATH")
    yield driver
    driver.quit()


def show(browser, record, folder):
    (folder / "report.html").write_text(render(record), encoding="utf-8")
    browser.get((folder / "report.html").as_uri())
    browser.execute_script(
        "document.querySelectorAll('details.short').forEach(one => one.open = true)"
    )


def cells(browser, selector):
    """A table's column headings and rows, as they are drawn."""
    return browser.execute_script(
        "const table = document.querySelector(arguments[0]);"
        "const rows = [[...table.tHead.rows].at(-1), ...table.tBodies[0].rows];"
        "return rows.map(row => [...row.cells].map(cell => cell.innerText));",
        selector,
    )


def seen_at(cohort, day, survival):
    """The people of the look on `day`, by the rules of the study file."""
    elapsed = day - (cohort["entry_date"] - START).dt.days
    if not survival:
        return cohort[elapsed >= 14]
    days = np.minimum(cohort["follow_up_days"], elapsed.clip(upper=200))
    return cohort.assign(
        event=cohort["event"] * (days == cohort["follow_up_days"]), follow_up_days=days
    )[days >= 1]


class Shown:
    def __init__(self, survival):
        self.survival, self.scale = survival, 10_000 * (365.25 if survival else 1)
        self.cohort = make_cohort(effect=1.6, survival=survival)
        self.cohort["sex"] = self.cohort["sex"].replace("M", AWKWARD)
        self.cohort["site"] = self.cohort["site"].replace("east", f"_{AWKWARD}")
        first = {
            "method": "cox" if survival else "iptw",
            "boundary": {"kind": "permutation", "permutations": 400},
        }
        analyses = {
            "first": first,
            AWKWARD: {"method": "gee", "boundary": {"kind": "exact", "alpha": 0.001}},
        }
        labels = dict.fromkeys(("exposed", "outcome"), AWKWARD)
        covariates = {"age": {}, "sex": {}}
        study = make_study(
            analyses, SURVIVAL if survival else WINDOW, DAYS, 4000, covariates, labels=labels
        )
        self.record = make_record(study, self.cohort)
        self.looks = [seen_at(self.cohort, day, survival) for day in DAYS]

    def rows(self, table, analysis):
        rows = self.record.tables[table]
        return rows[rows["analysis"] == analysis].to_dict("records")

    def effect(self, row):
        scale = 1 if row["measure"].endswith("ratio") else self.scale
        return [scale * row[column] for column in ("estimate", "ci_low", "ci_high")]

    def events(self, events, people, days):
        return (
            [events, self.scale * events / (days if self.survival else people)] if events else [0]
        )

    def assert_counts(self, shown, row):
        shown = iter(shown)
        for arm in ("exposed", "comparator"):
            people, events, days = (
                row[f"{column}_{arm}"] for column in ("n", "events", "person_days")
            )
            assert_shows(next(shown), people)
            if self.survival:
                assert_shows(next(shown), days / 365.25)
            assert_shows(next(shown), *self.events(events, people, days))
            assert_shows(next(shown), self.scale * row[f"risk_{arm}"])
        return next(shown)


@pytest.fixture(scope="module", params=[False, True], ids=["window", "time to event"])
def page(request, browser, tmp_path_factory):
    shown = Shown(request.param)
    show(browser, shown.record, tmp_path_factory.mktemp("report"))
    return shown


def test_the_first_screen(browser, page):
    for analysis, shown in zip(
        page.record.study.analyses, cells(browser, ".summary")[1:], strict=True
    ):
        *_, row = rows = page.rows("look_results", analysis)
        signals = [f"Signal at look {row['look']}" for row in rows if row["signal"]]
        assert shown[:2] == [analysis, *(signals or ["No signal"])]
        assert_shows(shown[3], *page.effect(row))
        assert_shows(shown[4], page.scale * (row["risk_exposed"] - row["risk_comparator"]))
        assert_shows(
            shown[5], row["alpha_spent"], page.record.study.analyses[analysis].boundary.alpha
        )
    tiles = [tile.text for tile in browser.find_elements("css selector", ".tiles b")]
    for tile, arm in zip(tiles, (1, 0), strict=False):
        people = page.looks[-1][page.looks[-1]["exposed"] == arm]
        assert_shows(tile, people["event"].sum(), len(people))
    assert_shows(tiles[2], len(page.looks[-1]) / 40)


def test_each_analysis(browser, page):
    for number, analysis in enumerate(page.record.study.analyses, 1):
        tests, counts, sites = (
            cells(browser, f"#analysis-{number} .{one}")[1:] for one in ("tests", "counts", "sites")
        )
        for row, test, count in zip(
            page.rows("look_results", analysis), tests, counts, strict=True
        ):
            assert test[:2] == [str(row["look"]), str(row["cutoff_date"])]
            assert_shows(test[2], 100 * row["information_fraction"])
            assert_shows(test[3], *page.effect(row))
            for cell, column in zip(
                test[4:8], ("statistic", "boundary", "alpha_spent", "p_value"), strict=True
            ):
                assert (
                    row[column] < 0.0001
                    if cell == "<0.0001"
                    else assert_shows(cell, row[column]) is None
                )
            assert (test[8] == "Signal") == row["signal"]
            assert_shows(page.assert_counts(count[1:], row), row["n_left_out"])
        by_name = {shown[0]: shown[1:] for shown in sites}
        for site in [*page.rows("site_estimates", analysis), row | {"site": "Combined"}]:
            assert_shows(page.assert_counts(by_name.pop(site["site"]), site), *page.effect(site))
        assert not by_name

        balance = pd.DataFrame(page.rows("balance", analysis))
        headings, *rows = cells(browser, f"#analysis-{number} .balance")
        for label, *values in rows:
            own = balance[
                (balance["covariate"] + ": " + balance["level"]).str.removesuffix(": ") == label
            ]
            for heading, cell in zip(headings[1:], values, strict=True):
                adjustment = (
                    "none" if heading == "Before adjustment" else heading.removeprefix("With ")
                )
                assert_shows(cell, *own["std_difference"][own["adjustment"] == adjustment])
        assert len(rows) * len(values) == len(balance)

        stored = {
            row["diagnostic"]: row for row in page.rows("diagnostics", analysis) if row["look"] == 3
        }
        shown = {row[0]: row[2:] for row in cells(browser, f"#analysis-{number} .diagnostics")}
        assert_shows(
            shown["Minimum detectable effect"][0], stored["minimum_detectable_ratio"]["value"]
        )
        assert_shows(shown["Largest site"][0], 100 * stored["largest_site_share"]["value"])
        assert shown["Largest site"][1:] == ["at most 80%", "Pass"]


def test_the_cohorts_tables_agree_with_its_people(browser, page):
    def check(cell, people, variable, level, events):
        own = people if variable in ("Total", "age") else people[people[variable.lower()] == level]
        if events:
            assert_shows(
                cell, *page.events(own["event"].sum(), len(own), own["follow_up_days"].sum())
            )
        elif variable == "age":
            assert_shows(cell, own["age"].mean(), own["age"].std())
        else:
            assert_shows(
                cell, len(own), None if variable == "Total" else 100 * len(own) / len(people)
            )

    everyone = page.looks[-1]
    tables = {
        "demographics": [everyone.query("exposed == 1"), everyone.query("exposed == 0"), everyone]
    }
    for what in ("people", "events"):
        tables[f"{what}-everyone"] = page.looks
        tables[f"{what}-exposed"] = [people.query("exposed == 1") for people in page.looks]
    for name, columns in tables.items():
        rows = list(with_variables(cells(browser, f".{name}")))
        assert [row[0] for row in rows] == ["Total", "age", "sex", "sex", "Site", "Site", "Site"]
        for variable, level, *shown in rows:
            for cell, people in zip(shown, columns, strict=True):
                check(cell, people, variable, level, name.startswith("events"))
    headings, *_, last = cells(browser, ".attrition")
    sizes = {"All sites": len(everyone), **everyone["site"].value_counts()}
    assert dict(zip(headings[1:], last[1:], strict=True)) == {
        site: f"{size:,}" for site, size in sizes.items()
    }


def test_numbers_at_risk_and_the_curves_ends(browser, page):
    if not page.survival:
        assert not browser.find_elements("css selector", ".at-risk")
        return
    headings, *rows = cells(browser, ".at-risk")
    days = [int(heading.removeprefix("Day ")) for heading in headings[2:]]
    said = browser.find_element("css selector", "svg[aria-label^=Kaplan]").get_attribute(
        "aria-label"
    )
    for arm, at_risk, events, end in zip(
        (1, 0), rows[::2], rows[1::2], said.split("; "), strict=True
    ):
        time, event = (
            page.looks[-1].query(f"exposed == {arm}")[["follow_up_days", "event"]].to_numpy().T
        )
        assert at_risk[2:] == [f"{(time >= day).sum():,}" for day in days]
        assert events[2:] == [f"{event[time <= day].sum():,}" for day in days]
        assert_shows(end.split()[-4], 100 * (1 - KaplanMeierFitter().fit(time, event).predict(200)))
    assert len(days) > 3


def test_labels_stay_text_and_nothing_is_fetched(browser, page):
    assert browser.find_element("tag name", "h1").text == f"{AWKWARD}: {AWKWARD} against Comparator"
    assert not browser.find_elements("css selector", "img, script, iframe, object")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
    drawn = browser.execute_script(
        "return [...document.querySelectorAll('svg text')].map(one => one.textContent)"
    )
    assert any(text.startswith("_<img src") and text.endswith("^{ & $x_ 日本") for text in drawn)
    plots = browser.find_elements("tag name", "svg")
    assert len(plots) == 17 + page.survival
    assert all(len(plot.accessible_name) > 30 for plot in plots)


def test_a_large_study_fits_the_printed_page(browser, tmp_path):
    record = large_record()
    show(browser, record, tmp_path)
    assert len(cells(browser, ".tests")) == 1 + 40
    assert [row[0].split()[-1] for row in cells(browser, ".sites")[1:-1]] == [
        str(site) for site in range(1, 21)
    ]
    pdf = base64.b64decode(browser.print_page())
    assert 5 < pdf.count(b"/Type /Page\n") < 20
    size = {"width": A4_TEXT_WIDTH, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        browser.execute_script(
            "document.querySelectorAll('details:last-of-type').forEach(one => one.open = true)"
        )
        too_wide = "return [...document.querySelectorAll('.scroll')].filter(t => t.scrollWidth > t.clientWidth + 1)"
        assert browser.execute_script(f"{too_wide}.map(t => t.firstChild.className)") == []
    finally:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
