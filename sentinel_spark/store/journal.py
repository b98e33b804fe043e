"""A look's result tables as one value, so that a single commit decides the whole look."""

import io
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq


def write_journal(tables: dict[str, pa.Table]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, rows in sorted(tables.items()):
            content = io.BytesIO()
            pq.write_table(rows, content, compression="zstd")
            archive.writestr(zipfile.ZipInfo(f"{name}.parquet"), content.getvalue())
    return buffer.getvalue()


def read_journal(journal: bytes) -> dict[str, pa.Table]:
    with zipfile.ZipFile(io.BytesIO(journal)) as archive:
        return {
            name.removesuffix(".parquet"): pq.ParquetFile(io.BytesIO(archive.read(name))).read()
            for name in archive.namelist()
        }
