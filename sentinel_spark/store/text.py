"""Text that a spreadsheet will not run as a formula, and that can be read back exactly."""

import pandas as pd

# A leading apostrophe is guarded too, so that taking one off always restores the original.
_NEEDS_GUARD = r"^(?=\s*[=+\-@]|['\t\r\n])"


def safe_csv(frame: pd.DataFrame) -> str:
    """CSV in which text that starts like a formula has an apostrophe in front.

    Numbers keep every digit.
    """
    frame = frame.copy()
    for column in frame.select_dtypes(["object", "category"]):
        frame[column] = frame[column].astype("string").str.replace(_NEEDS_GUARD, "'", regex=True)
    return frame.to_csv(index=False, lineterminator="\r\n")


def unguarded(text: pd.Series) -> pd.Series:
    return text.str.removeprefix("'")
