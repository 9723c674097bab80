"""Statistics across devices: the yield, each result's median, spread and distribution, and a row for each device."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from hil.display.chart_numbers import SheetColumn, column_of, csv_of
from hil.display.charts import Axis, Chart, Floats
from hil.display.plain_text import amount, capitalised, percent
from hil.log.devices import Device, Test, Trial, Value
from hil.log.tables import Column, Table, pooled
from hil.views.gallery import Gallery
from hil.views.plotting import ONE_SIGMA, chart_of
from hil.views.standing import Overview, overview_of
from protocols.toolkit.description import Plot, Quantity
from protocols.toolkit.proportions import wilson_interval
from protocols.toolkit.wording import counted

_MOST_TESTS = 48
_MOST_CHARTS = 24
_MOST_ROWS = 1000  # of the table of devices, on a page
_SHARED_AXES = ("V", "Ω")  # on which a stage's main results are drawn together, as HRS and LRS are
_WHERE_KEYS = ("pair", "pairs")


class _Result(NamedTuple):
    test: Test
    name: str
    quantity: Quantity
    is_headline: bool
    values: Sequence[Value | None]  # one for each device
    counted: Sequence[Value]  # those that go into the statistics

    @property
    def numbers(self) -> Floats:
        return np.array([each.number for each in self.counted if not each.is_bound], dtype=float)

    @property
    def bounds(self) -> list[float]:
        return [each.number for each in self.counted if each.is_bound]


@dataclass(frozen=True)
class Population:
    """Devices that can be compared. `noun` is what one is called: a device, a chip or a run."""

    noun: str
    devices: Sequence[Device]
    draws_all: bool = True  # or else only the headlines' distributions, as each stage draws its own plots

    def section(self, gallery: Gallery, stamp: str, kind: str = "") -> dict[str, Any]:
        """Its part of a report. `kind` tells it from another population there."""
        plural = f"{kind} {self.noun}s".strip()
        gallery.add_table(plural, self._csv(stamp))
        return {
            "heading": f"Across {plural}",
            "noun": self.noun,
            "count": len(self.devices),
            "stamp": stamp,
            "yield_sentence": self.yield_sentence,
            "yields": self._yields(),
            "failures": self._failures(),
            "statistics": self._statistics(),
            "notes": list(self._notes()),
            "pictures": gallery.pictures(self._charts(), stamp, kind),
            "table": self._table(),
        }

    @property
    def yield_sentence(self) -> str:
        """Empty if none was put to any test. One that has not finished may yet pass or fail."""
        fates = Counter(device.fate for device in self.devices)
        tested = len(self.devices) - fates["only read"]
        if not tested:
            return ""
        passed = f"{fates['passed']:,} of {counted(tested, self.noun)} passed"
        if self.noun == "run":  # one device has no yield
            return passed
        if unfinished := fates["not finished"]:
            least, most = fates["passed"] / tested, (fates["passed"] + unfinished) / tested
            return f"Yield {percent(least)} to {percent(most)}: {passed}, and {unfinished:,} did not finish"
        low, high = wilson_interval(fates["passed"], tested)
        interval = f"95 % interval {100 * low:.0f} to {100 * high:.0f} %"
        return f"Yield {percent(fates['passed'] / tested)}: {passed} ({interval})"

    def _trials(self, test: Test) -> list[Trial]:
        return [device.trials[test] for device in self.devices if test in device.trials]

    def _yields(self) -> Overview:
        """A row for each test."""
        counts = [Counter(trial.fate for trial in self._trials(test)) for test in self._tests]
        columns = {fate: [each[fate] or None for each in counts] for fate in ("passed", "failed", "not finished")}
        return overview_of({"stage": [self._name(test) for test in self._tests], **columns})

    def _statistics(self) -> Overview:
        """A row for each result."""
        rows = [{"stage": self._name(each.test), **_statistics_of(each, f"{self.noun}s")} for each in self._results]
        return overview_of({heading: [row[heading] for row in rows] for heading in (rows[0] if rows else ())})

    def _notes(self) -> Iterator[str]:
        if any(device.fate == "failed" for device in self.devices):
            yield (
                f"A {self.noun} is left out of the statistics from the stage in which it failed, "
                "unless only the failed have that result."
            )
        if len(self._all_tests) > _MOST_TESTS:
            yield f"The yield is of all {len(self._all_tests):,} stages, and the tables have the first {_MOST_TESTS}."
        for test in self._tests:
            if keys := self._keys_that_differ(test):
                yield f"Not all had the same settings in {self._name(test)}: {', '.join(keys)}."

    def _charts(self) -> list[Chart]:
        together: dict[Any, list[_Result]] = defaultdict(list)
        for result in self._results:
            if len(set(result.numbers)) > 1 and (self.draws_all or result.is_headline):
                shares_axis = result.is_headline and result.quantity.unit in _SHARED_AXES
                together[result.test, result.quantity.unit if shares_axis else result.name].append(result)
        against_keys = map(self._against_keys, self._tests if self.draws_all else ())
        charts = chain(*against_keys, map(self._distribution, together.values()))
        return list(islice(filter(None, charts), _MOST_CHARTS))

    def _against_keys(self, test: Test) -> Iterator[Chart | None]:
        """The plots of a stage with `vary`, with the median of all devices at each value."""
        trials = self._trials(test)
        table = pooled([trial.each_value for trial in trials if trial.each_value])
        for plot in dict.fromkeys(plot for trial in trials for plot in trial.plots):
            yield chart_of(plot, lambda name: table)

    def _table(self) -> Overview:
        """A row for each device."""
        shown = slice(_MOST_ROWS)
        columns = {name: cells[shown] for name, cells in self._who().items()}
        for result in self._results:
            columns[self._heading(result)] = [each and _written(each) for each in result.values[shown]]
        return overview_of(columns)

    def _failures(self) -> Overview:
        failed = [number for number, device in enumerate(self.devices) if device.why][:_MOST_ROWS]
        columns = {
            name: [cells[number] for number in failed] for name, cells in self._who().items() if name != "verdict"
        }
        return overview_of({**columns, "why it failed": [self.devices[number].why for number in failed]})

    def _csv(self, stamp: str) -> bytes:
        first, *others = (SheetColumn(name, "", "", cells) for name, cells in self._who().items() if _has_any(cells))
        columns = [first._replace(comment=stamp), *others]
        for result in self._results:
            for is_bound, suffix in ((False, ""), (True, " is over")):
                numbers = [each.number if each and each.is_bound == is_bound else np.nan for each in result.values]
                if not np.isnan(numbers).all():
                    axis = Axis(result.quantity.label + suffix, result.quantity.unit)
                    columns.append(column_of(axis, np.array(numbers, dtype=float), self._name(result.test)))
        return csv_of([*columns, SheetColumn("why it failed", "", "", [device.why for device in self.devices])])

    def _who(self) -> dict[str, list[Any]]:
        return {
            "name": [device.chip or None for device in self.devices],
            "input": [device.pair and device.pair[0] for device in self.devices],
            "output": [device.pair and device.pair[1] for device in self.devices],
            "verdict": [device.fate for device in self.devices],
        }

    @cached_property
    def _all_tests(self) -> list[Test]:
        return list(dict.fromkeys(test for device in self.devices for test in device.trials))

    @property
    def _tests(self) -> list[Test]:
        return self._all_tests[:_MOST_TESTS]

    @cached_property
    def _results(self) -> list[_Result]:
        return [result for test in self._tests for result in self._results_of(test)]

    def _results_of(self, test: Test) -> Iterator[_Result]:
        of_devices = [device.trials[test].values if test in device.trials else {} for device in self.devices]
        is_sound = [device.was_sound_in(test) for device in self.devices]
        examples = {name: value for values in of_devices for name, value in values.items()}
        in_order = dict.fromkeys([*max(of_devices, key=len), *examples])
        for name in in_order:
            values = [each.get(name) for each in of_devices]
            of_sound = [value for value, sound in zip(values, is_sound, strict=True) if value and sound]
            counted = of_sound
            # What only the failed have, such as an endurance, is a statistic of all. The others give it a bound.
            if all(value.is_bound for value in of_sound) and any(value and not value.is_bound for value in values):
                counted = [value for value in values if value]
            if counted:
                yield _Result(test, name, examples[name].quantity, examples[name].is_headline, values, counted)

    def _name(self, test: Test) -> str:
        if Test(test.protocol, 2) not in self._tests:
            return test.protocol
        return f"{test.protocol}, stage {self._trials(test)[0].stage}"

    def _heading(self, result: _Result) -> str:
        is_ambiguous = sum(each.quantity.label == result.quantity.label for each in self._results) > 1
        return f"{result.quantity.label} ({self._name(result.test)})" if is_ambiguous else result.quantity.label

    def _keys_that_differ(self, test: Test) -> list[str]:
        of_stages = {id(trial.settings): trial.settings for trial in self._trials(test)}  # a stage's pairs share them
        settings = of_stages.values()
        keys = dict.fromkeys(key for each in settings for key in each if key not in _WHERE_KEYS)
        return [key for key in keys if len({json.dumps(each.get(key)) for each in settings}) > 1]

    def _distribution(self, results: Sequence[_Result]) -> Chart | None:
        length = max(len(result.counted) for result in results)
        table = Table({result.name: _column(result, length) for result in results})
        what = " and ".join(map(self._heading, results))
        title = capitalised(f"{what} across {self.noun}s")
        return chart_of(Plot(title, y=tuple(table.columns), style="cumulative"), lambda name: table)


def _column(result: _Result, length: int) -> Column:
    padding = [None] * (length - len(result.counted))
    numbers = [None if each.is_bound else each.number for each in result.counted]
    bounds = [each.number if each.is_bound else None for each in result.counted]
    return Column(result.quantity, numbers + padding, bounds + padding)


def _statistics_of(result: _Result, plural: str) -> dict[str, Any]:
    """With a value that is only a bound, a mean and σ cannot be told, and a percentile may be a bound too."""
    label, unit = result.quantity
    numbers, bounds = result.numbers, result.bounds
    together = [*numbers, *bounds]

    def percentile(place: float) -> str:
        is_bound = bool(bounds) and min(bounds) <= np.percentile(together, place, method="higher")
        return _written(Value(result.quantity, float(np.percentile(together, place)), is_bound))

    def between(low: float, high: float) -> str | None:
        return f"{percentile(low)} to {percentile(high)}" if len(set(together)) > 1 else None

    has_sigma = len(set(numbers)) > 1 and not bounds
    mean = float(numbers.mean()) if has_sigma else 0.0
    sigma = float(numbers.std(ddof=1)) if has_sigma else 0.0
    has_one_sign = has_sigma and (numbers.min() > 0 or numbers.max() < 0)
    return {
        "result": label,
        plural: f"{len(together):,}",
        "median": percentile(50),
        "16th to 84th percentile": between(*ONE_SIGMA),
        "range": between(0, 100),
        "mean ± σ": f"{amount(mean, unit)} ± {amount(sigma, unit, 2)}" if has_sigma else None,
        "σ / mean": percent(sigma / abs(mean), digits=2) if has_one_sign else None,
    }


def _written(value: Value) -> str:
    text = amount(value.number, value.quantity.unit)
    return f"over {text}" if value.is_bound else text


def _has_any(cells: Sequence[Any]) -> bool:
    return any(cell is not None for cell in cells)
