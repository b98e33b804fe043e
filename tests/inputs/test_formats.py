"""The same dispensings, stored in every way that is read, give the same canonical rows."""

import bz2
import gzip
from datetime import date

import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import pyreadstat
import pytest
from deltalake import write_deltalake

from sentinel_spark.errors import InputError
from sentinel_spark.inputs import parquet_tables, sas_tables
from sentinel_spark.inputs.opening import Needs
from sentinel_spark.inputs.sources import SiteTables
from sentinel_spark.inputs.study_file import study_from_dict
from sentinel_spark.inputs.tables import Claims, readable_files
from tests.study.examples import claims_values

pytestmark = pytest.mark.both_engines
DAYS = [date(2012, 1, 31), date(2012, 2, 1), date(1959, 3, 4)]
CODES = ["00093051301", "68180051301", "68180051301"]
EXPECTED = [(str(n + 1), DAYS[n], "ND", CODES[n], 30.0, None) for n in range(3)]
FRAME = pd.DataFrame(
    {"PatID": [1, 2, 3], "RxDate": DAYS, "Rx": CODES, "Rx_CodeType": "ND", "RxSup": 30, "Note": "é"}
)
TEXT = FRAME.to_csv(index=False)
SAS_DAYS = [float((day - date(1960, 1, 1)).days) for day in DAYS]
ONLY_RX = Needs(frozenset({"rx"}), frozenset(), frozenset())


def with_dates(*spellings):
    return FRAME.assign(RxDate=spellings).to_csv(index=False)


def write_files(folder, files):
    """`files` maps site/file to its text, its bytes, or a function that writes it."""
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if callable(content):
            content(str(path))
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)


def open_sites(spark, folder, files, **more_sites):
    write_files(folder, files)
    sites = {name.split("/")[0]: "./" + name.split("/")[0] for name in files} | more_sites
    study = study_from_dict(claims_values(data={"model": "scdm", "sites": sites}), folder)
    return Claims(spark, study, dict.fromkeys(sites, ONLY_RX))


def assert_all_read_alike(claims):
    assert claims.problems == []
    assert claims.tables
    rows = (
        claims.frame("rx")
        .select("site", "person_id", "day", "code_type", "code", "supply", "fault")
        .collect()
    )
    read = {
        site: sorted((tuple(row)[1:] for row in rows if row.site == site), key=str)
        for site, _ in claims.tables
    }
    assert read == dict.fromkeys(read, EXPECTED)


def test_text_files(spark, tmp_path):
    header, *lines = TEXT.splitlines(keepends=True)
    files = {
        "bom/Dispensing.CSV": TEXT.upper().encode("utf-8-sig"),
        "utf16/dispensing.txt": ("A title\n" + TEXT)
        .replace(",", "\t")
        .replace("\n", "\r\n")
        .encode("utf-16"),
        "cp1252/dispensing.csv": TEXT.replace(",", ";").replace(";30;", ";30,0;").encode("cp1252"),
        "title/dispensing.csv": "Fills, 2012\n\n"
        + TEXT.replace(",", " | ").replace("\n", "\n|||||\n\n"),
        "line breaks/dispensing.csv": FRAME.assign(Note='one, "two"\nthree').to_csv(index=False),
        "gz [a*b] {c} 100%/dispensing.csv.gz": gzip.compress(TEXT.encode()),
        "parts/dispensing_1.csv.bz2": bz2.compress((header + lines[0]).encode()),
        "parts/dispensing_2.csv": FRAME[1:].iloc[:, ::-1].to_csv(index=False),
        "quarters/dispensing_2011.csv": header + lines[0],
        "quarters/dispensing_2012Q1.csv": header + lines[1] + lines[2],
        "dates/dispensing.csv": with_dates("31jan2012", "20120201", "-303"),
        "more dates/dispensing.csv": with_dates("2012/1/31 23:59:59", "Feb 1, 2012", "04-Mar-1959"),
        "hyphens/dispensing.csv": TEXT.replace(CODES[0], "0093-0513-01").replace(
            CODES[1], "68180-513-01"
        ),
    }
    assert_all_read_alike(open_sites(spark, tmp_path, files))


def test_binary_files(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(sas_tables, "CHUNK_ROWS", 2)
    version_7 = (
        FRAME.drop(columns="Rx_CodeType").rename(columns={"Rx": "NDC"}).assign(RxDate=SAS_DAYS)
    )
    in_seconds = FRAME.assign(RxDate=[day * 86_400 + 3600 for day in SAS_DAYS])
    files = {
        "pandas [1]/dispensing.parquet": FRAME.assign(
            RxDate=pd.to_datetime(DAYS), PatID=[1.0, 2.0, 3.0]
        ).to_parquet,
        "folder/dispensing/a.parquet": FRAME[:1]
        .assign(Rx=int(CODES[0]), RxDate=20120131)
        .to_parquet,
        "folder/dispensing/later/b": FRAME[1:].to_parquet,
        "hive/dispensing": lambda path: FRAME.to_parquet(path, partition_cols=["Rx_CodeType"]),
        "sas/dispensing.sas7bdat": lambda p: pyreadstat.write_sas7bdat(
            in_seconds, p, variable_format={"RxDate": "DATETIME20"}
        ),
        "xpt/dispensing.xpt": lambda path: pyreadstat.write_xport(
            version_7, path, file_format_version=5
        ),
    }
    write_deltalake(tmp_path / "a delta/dispensing", pa.table(FRAME))
    claims = open_sites(spark, tmp_path, files, delta="a delta", uri=(tmp_path / "sas").as_uri())
    assert_all_read_alike(claims)
    versions = {site: tables["dispensing"] for site, tables in claims.versions().items()}
    assert versions["delta"] == "delta:0"
    assert versions["sas"] == versions["uri"] != versions["xpt"]


@pytest.mark.apache
def test_catalogs(spark, tmp_path):
    write_deltalake(tmp_path / "delta", pa.table(FRAME))
    spark.sql(f"CREATE DATABASE formats LOCATION '{tmp_path / 'catalog'}'")
    try:
        spark.createDataFrame(FRAME).write.format("parquet").saveAsTable("formats.dispensing")
        spark.sql(f"CREATE TABLE formats.fills USING delta LOCATION '{tmp_path / 'delta'}'")
        catalog = "spark_catalog.formats"
        renamed = {"path": catalog, "columns": {"dispensing": "Fills"}}
        claims = open_sites(
            spark, tmp_path, {}, catalog=catalog, renamed=renamed, absent="spark_catalog.none"
        )
        assert "there is no catalog schema spark_catalog.none" in claims.problems.pop()
        assert_all_read_alike(claims)
    finally:
        spark.sql("DROP DATABASE formats CASCADE")
    assert claims.versions()["renamed"] == {"dispensing": "delta:0"}


@pytest.mark.sail
def test_sail_refuses_what_it_cannot_read(spark, tmp_path):
    claims = open_sites(spark, tmp_path, {}, uri="s3a://127.0.0.1/a", catalog="spark_catalog.a")
    refusal = "Sail reads only local folders; use --engine spark"
    assert [problem.partition(": ")[2] for problem in claims.problems] == [refusal] * 2


def test_a_file_that_goes_missing_is_noticed(spark, tmp_path):
    claims = open_sites(spark, tmp_path, {"a/dispensing.parquet": FRAME.to_parquet})
    claims.require_unchanged()
    (tmp_path / "a/dispensing.parquet").unlink()
    with pytest.raises(InputError, match="changed during the run"):
        claims.require_unchanged()


def partitioned(frame, *columns):
    return lambda path: frame.to_parquet(path, partition_cols=list(columns))


# The last nanosecond of each day, as `Period.end_time` gives.
FROM_PANDAS = FRAME.astype({"PatID": "uint64", "RxSup": "uint8", "Rx": "category"}).assign(
    RxDate=pd.PeriodIndex(DAYS, freq="D").end_time
)


def test_parquet_from_pandas(spark, tmp_path):
    zoned = FROM_PANDAS.assign(
        RxDate=FROM_PANDAS.RxDate.dt.tz_localize("UTC"), PatID=FRAME.PatID.astype("UInt32")
    )
    files = {
        "indexed/dispensing.parquet": zoned.set_index(["PatID", "RxDate"]).to_parquet,
        "int96/dispensing.parquet": lambda path: FROM_PANDAS.to_parquet(
            path, use_deprecated_int96_timestamps=True
        ),
        "by year/dispensing": partitioned(FROM_PANDAS.assign(year=[2012, 2012, 1959]), "year"),
        "by code and day/dispensing_1": partitioned(FROM_PANDAS[:1], "Rx", "RxDate"),
        "by code and day/dispensing_2": partitioned(FROM_PANDAS[1:], "RxDate", "Rx"),
    }
    assert_all_read_alike(open_sites(spark, tmp_path, files))


@pytest.mark.parametrize("size", ["small", "large"])
@pytest.mark.apache
def test_parquet_at_a_uri_that_only_spark_can_open(spark, tmp_path, monkeypatch, configure, size):
    files = {
        "pandas/dispensing": partitioned(FROM_PANDAS, "Rx"),
        "plain/dispensing": partitioned(FRAME, "Rx"),
        "period/dispensing": partitioned(FRAME.assign(RxDate=pd.PeriodIndex(DAYS, freq="D")), "Rx"),
    }
    folder = tmp_path / "a b+c"
    for name, write in files.items():
        write(folder / name)
    if size == "large":
        largest = max(file.stat().st_size for file in folder.rglob("*.parquet"))
        monkeypatch.setattr(parquet_tables, "FETCH_BYTES", largest)
    # Hadoop's own file system for mounts, under a scheme that PyArrow has no way to read here.
    configure({f"fs.viewfs.mounttable.{size}.link./claims": tmp_path.as_uri()})
    sites = {site: f"viewfs://{size}/claims/a b+c/{site}" for site in ("pandas", "plain", "period")}
    claims = open_sites(spark, tmp_path, {}, **sites)
    assert "holds pandas periods" in claims.problems.pop()
    assert_all_read_alike(claims)


@pytest.mark.apache
def test_other_files_at_such_a_uri(spark, tmp_path, configure):
    files = {
        "text/dispensing.csv.gz": gzip.compress(TEXT.replace("\n", "\r\n").encode("cp1252")),
        "wide/dispensing.txt": TEXT.encode("utf-16"),
        "delta/dispensing": lambda path: write_deltalake(path, pa.table(FRAME)),
        "unfinished/dispensing/a.csv": TEXT,
        "unfinished/dispensing/_temporary/b.csv": TEXT,
        "hidden/dispensing/year=1/a.csv": TEXT,
        "hidden/dispensing/year=1/_b.csv": TEXT,
    }
    write_files(tmp_path, files)
    configure({"fs.viewfs.mounttable.other.link./claims": tmp_path.as_uri()})
    names = ("text", "wide", "delta", "unfinished", "hidden", "absent")
    claims = open_sites(spark, tmp_path, {}, **{n: f"viewfs://other/claims/{n}" for n in names})
    unfinished, hidden, absent = claims.problems
    assert "may be half written" in unfinished and "starts with _" in hidden
    assert "does not exist" in absent
    claims.problems.clear()
    assert_all_read_alike(claims)


def test_columns_in_folder_names(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(sas_tables, "DRIVER_BYTES", 0)
    in_days = FRAME.assign(RxDate=SAS_DAYS).drop(columns="Rx")
    files = {
        "csv/dispensing": lambda path: pyarrow.dataset.write_dataset(
            pa.table(FRAME),
            path,
            format="csv",
            partitioning=["Rx", "RxDate"],
            partitioning_flavor="hive",
        ),
        "files win/dispensing/RxDate=2012/rx_codetype=ND/late/a.csv": FRAME.drop(
            columns="Rx_CodeType"
        ).to_csv(),
        f"sas/dispensing/Rx={CODES[0]}/a.sas7bdat": lambda path: pyreadstat.write_sas7bdat(
            in_days[:1], path
        ),
        f"sas/dispensing/Rx={CODES[1]}/a.sas7bdat": lambda path: pyreadstat.write_sas7bdat(
            in_days[1:], path
        ),
    }
    assert_all_read_alike(open_sites(spark, tmp_path, files))


def test_a_folders_value_is_kept_as_written(spark, tmp_path):
    values = {
        "09": "09",
        "": "",
        "a+b c": "a+b c",
        "a%2Fb+%C3%A9": "a/b+é",
        "5%": "5%",
        "x=y": "x=y",
    }
    values["__HIVE_DEFAULT_PARTITION__"] = None
    for number, folder in enumerate(values):
        (tmp_path / "table" / f"Kind={folder}").mkdir(parents=True)
        (tmp_path / "table" / f"Kind={folder}" / "a.csv").write_text(f"Number\n{number}\n")
    (part,) = (
        SiteTables(spark, str(tmp_path)).open("table", {"number": "Number", "kind": "Kind"}).parts
    )
    assert [row.kind for row in sorted(part.collect())] == list(values.values())


def test_tables_that_cannot_be_opened(spark, tmp_path):
    files = {
        "absent/fills.csv": TEXT,
        "column/dispensing.csv": TEXT.replace("RxSup", "Supply"),
        "twice/dispensing.csv": TEXT,
        "twice/dispensing.parquet": FRAME.to_parquet,
        "stray/dispensing.csv": TEXT,
        "stray/dispensing_mail_order.csv": TEXT,
        "period/dispensing.parquet": FRAME.assign(RxDate=pd.PeriodIndex(DAYS, freq="D")).to_parquet,
        "duration/dispensing.parquet": FRAME.assign(RxSup=pd.Timedelta(days=30)).to_parquet,
        "zipped/dispensing.zip": b"PK",
        "cut/dispensing.parquet": b"PAR1 and no more",
        "cut sas/dispensing.sas7bdat": b"",
    }
    problems = open_sites(spark, tmp_path, files, nowhere="./nowhere").problems
    expected = [
        "site absent, table dispensing: not found in",
        "site column, table dispensing: there is no column `RxSup`",
        "site twice, table dispensing: it may be there more than once",
        "site stray, table dispensing: dispensing_mail_order.csv may or may not be part of it",
        "site period, table dispensing: the column `RxDate` holds pandas periods",
        "site duration, table dispensing: the column `RxSup` holds durations",
        "site zipped, table dispensing: dispensing.zip is not in a format that is read",
        "site cut, table dispensing: dispensing.parquet is not a readable Parquet file",
        "site cut sas, table dispensing: dispensing.sas7bdat is not a readable SAS file",
        f"site nowhere, table dispensing: {tmp_path / 'nowhere'} cannot be read",
    ]
    assert [
        problem[: len(start)] for problem, start in zip(problems, expected, strict=True)
    ] == expected


def test_a_file_that_breaks_off_is_never_skipped(spark, tmp_path, configure):
    configure({"spark.sql.files.ignoreCorruptFiles": "true"})
    claims = open_sites(
        spark, tmp_path, {"a/dispensing.csv.gz": gzip.compress((TEXT * 50).encode())[:-12]}
    )
    with pytest.raises(InputError, match=r"dispensing\.csv\.gz cannot be read"), readable_files():
        claims.frame("rx").collect()
