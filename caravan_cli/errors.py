"""The errors a user can mend. Each message is one line: the cause, then the fix."""


class CaravanError(ValueError):
    """An input cannot be read, denoised or written."""


class UsageError(CaravanError):
    """The settings are wrong whatever the input is."""
