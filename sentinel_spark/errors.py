"""The one error that means "the input is at fault"."""


class InputError(ValueError):
    """A fault in the user's study, data or request. Its message names the cause and holds no patient's data."""
