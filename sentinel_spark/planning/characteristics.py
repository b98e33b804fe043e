"""Replicates -> signal rate, time to signal, bias and coverage, with their Monte Carlo errors."""

from typing import Any

import numpy as np
import pandas as pd

from sentinel_spark.study.model import Study


def characteristics(study: Study, replicates: pd.DataFrame) -> pd.DataFrame:
    """A row for each analysis and effect, from `evaluation_replicates` at one sample size."""
    found = []
    for (name, effect), rows in replicates.groupby(["analysis", "effect"], sort=True):
        has_boundary = study.analyses[name].boundary is not None
        found.append({"analysis": name, "effect": effect, **_row(rows, has_boundary)})
    return pd.DataFrame(found)


def for_reading(rows: pd.DataFrame) -> pd.DataFrame:
    """Each figure with its error in brackets, to the error's second digit."""

    def text(value: float, error: float) -> str | None:
        if not error > 0:
            return None if np.isnan(value) else f"{value:.4g}"
        digits = max(0, 1 - int(np.floor(np.log10(error))))
        return f"{value:.{digits}f} ({error:.{digits}f})"

    figures = [column for column in rows if f"{column}_error" in rows]
    joined = {name: list(map(text, rows[name], rows[f"{name}_error"])) for name in figures}
    return rows.assign(**joined).drop(columns=[f"{name}_error" for name in figures])


def _row(rows: pd.DataFrame, has_boundary: bool) -> dict[str, Any]:
    signal = rows["signal"].to_numpy(float)
    days = rows["days"].to_numpy(float)
    measure = rows["measure"].iloc[0]
    is_difference = measure == "risk_difference"
    values = rows[["estimate", "truth", "ci_low", "ci_high"]].astype(float)
    estimated = np.isfinite(values["estimate"]) & ((values["estimate"] > 0) | is_difference)
    judged = estimated & np.isfinite(values["truth"])
    estimate, truth, low, high = values[judged].to_numpy().T
    # A limit that is absent is infinite. An estimate without any interval covers nothing.
    covered = ~(low > truth) & ~(high < truth) & ~(np.isnan(low) & np.isnan(high))
    return {
        "max_sample_size": int(rows["max_sample_size"].iloc[0]),
        "replicates": len(rows),
        **_share("signal_rate", signal if has_boundary else signal[:0]),
        **_mean("days_to_signal", days[signal == 1]),
        **_mean("days_to_end", days),
        "measure": measure,
        "truth": float(values["truth"].iloc[0]),
        **_mean("bias", estimate - truth if is_difference else np.log(estimate / truth)),
        **_share("coverage", covered),
        "no_estimate": int((~estimated).sum()),
        "never_tested": int((~rows["tested"].astype(bool)).sum()),
        "skipped_a_look": int((rows["looks_skipped"] > 0).sum()),
    }


def _mean(name: str, values: np.ndarray) -> dict[str, float]:
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return {name: float(values.mean()) if len(values) else np.nan, f"{name}_error": float(error)}


def _share(name: str, flags: np.ndarray) -> dict[str, float]:
    share = float(flags.mean()) if len(flags) else np.nan
    return {name: share, f"{name}_error": float(np.sqrt(share * (1 - share) / max(len(flags), 1)))}
