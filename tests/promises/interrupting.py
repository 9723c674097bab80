"""Raising an exception at any line of the product."""

import sys
from contextlib import contextmanager

from tests.helpers.manual import PROJECT

_PRODUCT = tuple(str(PROJECT / package) for package in ("hil", "drivers", "protocols"))


class Mishap(Exception):
    """Stands for any error that nobody foresaw."""


@contextmanager
def raising_at(line, kind):
    """Gives a list, which holds the file and line once the exception has been raised. Only this thread counts."""
    left, struck = line, []

    def count(frame, event, _):
        nonlocal left
        left -= event == "line"
        if left == 0 and not struck:
            struck.append(f"{frame.f_code.co_filename}:{frame.f_lineno}")
            raise kind
        return count

    before = sys.gettrace()
    sys.settrace(lambda frame, *_: count if frame.f_code.co_filename.startswith(_PRODUCT) else None)
    try:
        yield struck
    finally:
        sys.settrace(before)
