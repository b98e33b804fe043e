"""The page."""

from html import escape

from sentinel_spark.report.record import Record


def render(record: Record, mask: bool = False) -> str:
    columns = ["analysis", "look", "signal"] + ([] if mask else ["measure", "estimate", "ci_low", "ci_high", "status"])
    table = record.tables["look_results"][columns].to_html(index=False)
    return f'<!doctype html><meta charset="utf-8"><title>{escape(record.study.name)}</title>{table}'
