"""The stages of a bench that is worked by hand, which its log's header cannot know beforehand.

Each stage that is run there has an event before its first operation. The single operations between two such stages
count as one stage too, so that every view shows such a log as it shows a campaign's.
"""

from collections.abc import Iterable, Mapping
from typing import Any

# The kinds of event.
BEGIN = "begin"  # has `stage`, its `record` as a header would, its `table` as typed, and what had been spent before it
CUT_SHORT = "cut short"  # the `stage` was ended from outside: by its user, a limit or a fault
STOPPING_SWEEP = "stopping sweep"  # the sweep from operation `first` on was to stop at compliance
REFUSAL = "refusal"  # a console has refused the `command`, with that `message`

BY_HAND = "by hand"  # in place of a protocol's name


def stage_records(beginnings: Iterable[Mapping[str, Any]], stage_of_last_operation: int) -> list[dict[str, Any]]:
    records = {each["stage"]: each["record"] for each in beginnings}
    last = max([stage_of_last_operation, *records])
    count = min(last + 1, 2 * len(records) + 1)  # an altered row may have any number
    return [records.get(index, {"protocol": BY_HAND, "version": 0, "settings": {}}) for index in range(count)]
