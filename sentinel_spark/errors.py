"""The one error that means "the input is at fault", and how much is said of any other."""

import os


class InputError(ValueError):
    """A fault in the user's study, data or request.

    Its message names the cause and holds no patient's data.
    """


def logs_wanted() -> bool:
    """Whether the user has asked for Spark's logs and libraries' own error messages."""
    return os.environ.get("SENTINEL_SPARK_LOGS", "").lower() not in ("", "0", "false", "no")


def condition_of(error: Exception) -> str | None:
    """Spark's name for the kind of an error. Unlike the message, it quotes no data."""
    ask = getattr(error, "getCondition", None) or getattr(error, "getErrorClass", None)
    return ask() if ask else None
