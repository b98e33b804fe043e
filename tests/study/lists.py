"""A code list in a file, as a study reads or refuses it."""

import openpyxl

from sentinel_spark.inputs.study_file import study_from_dict
from tests.study.examples import CODES, claims_values, refusal


def values(**keys):
    return claims_values(codes=CODES | {"listed": {"file": "list", **keys}})


def study(path, content=None, **keys):
    if content is not None:
        path.write_text(content, encoding="utf-8")
    return study_from_dict(values(**keys), path.parent)


def read(path, content=None, **keys):
    return study(path, content, **keys).codes["listed"].model_dump(exclude_defaults=True)


def codes(path, content=None, **keys):
    found = read(path, content, **keys)
    found.pop("narrowed_by_list", None)
    return found


def refused(path, content=None, **keys):
    if content is not None:
        path.write_text(content, encoding="utf-8")
    return refusal(values(**keys), path.parent)


def save_sheets(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title.replace("_", " "))
        for row in rows:
            sheet.append(row)
    book.save(path)
