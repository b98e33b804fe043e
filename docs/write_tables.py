"""Writes the reference part of tables.md from schemas/."""

from pathlib import Path

from sentinel_spark.schemas import tables

PAGE = Path(__file__).with_name("tables.md")
MARK = "<!-- The rest of this page is written from schemas/ by `make docs`. -->\n"


def page():
    lines = []
    for table in sorted(tables().values(), key=lambda table: table.name != "look_results"):
        lines += [
            "",
            f"## `{table.name}`",
            "",
            table.description,
            "",
            f"Key: {', '.join(table.key)}.",
            "",
        ]
        lines += ["| column | type | meaning |", "|---|---|---|"]
        lines += [
            f"| `{name}` | `{kind}` | {table.meanings[name]} |"
            for name, kind in table.types.items()
        ]
    return PAGE.read_text(encoding="utf-8").split(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
