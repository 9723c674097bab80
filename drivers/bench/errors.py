"""Errors whose message is written for the user, and is shown without a traceback."""


class HilError(Exception):
    """Base of every error that hil raises on purpose."""


class InputError(HilError, ValueError):
    """A file, setting or argument cannot be used. The message names it and gives the remedy."""


class LimitError(InputError):
    """A request was past a limit, and nothing of it reached the chip."""


class BenchFault(HilError):
    """An instrument, its link or the log failed. A pulse under way may or may not have fired."""


class PulseNotSent(BenchFault):
    """A fault that certainly came before the pulse was triggered."""
