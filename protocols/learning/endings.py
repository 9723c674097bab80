"""A learning stage that ends early keeps what it has found."""

from collections.abc import Mapping
from typing import Any

from protocols.toolkit.protocol import RUN_ENDERS, Outcome, Stop, why_cut_short

EARLY_ENDS = (Stop, *RUN_ENDERS)


def ended_early(reason: BaseException, results: Mapping[str, Any]) -> Outcome:
    """`reason` is one of `EARLY_ENDS`."""
    if isinstance(reason, Stop):
        return Outcome(learned=False, stopped=str(reason), results=results, harmed=True)  # for all that is known
    return Outcome(learned=False, stopped=why_cut_short(reason), results=results, cut_short_by=reason)
