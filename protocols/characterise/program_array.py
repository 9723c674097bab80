"""Tuning a plain crossbar to a grid of resistances."""

import statistics
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, PositiveInt

from drivers.bench import Bench, BenchInfo, GridFile, InputError, Pair, PositiveOhms
from protocols.characterise.bit_errors import level_results
from protocols.characterise.common.array_tuning import ArrayTuningSettings, array_tuning_demands
from protocols.characterise.common.chip import Chip
from protocols.characterise.common.filament_array import array_tuner
from protocols.characterise.common.tuning_settings import WindowSettings
from protocols.characterise.common.verdict import Verdict, as_map, as_maps
from protocols.toolkit.choices import Choices
from protocols.toolkit.protocol import Demand, Goal, Outcome, Protocol
from protocols.toolkit.trying import Changes

_PASSES_OF_CELLS = 20  # as they go on relaxing, and later passes are cheap


class ProgramArraySettings(WindowSettings, ArrayTuningSettings):
    targets: Annotated[tuple[tuple[PositiveOhms | None, ...], ...], GridFile()] = Field(
        description="A CSV or xlsx file, or a list of lists: ohms at `read_volts`, in a row for each input. A device "
        "whose cell is empty is left alone"
    )
    passes: PositiveInt = Field(
        10, description="The most passes, or 20 for 1T1R. It ends once every device is in tolerance"
    )

    @classmethod
    def usual_on(cls, info: BenchInfo) -> dict[str, Any]:
        return super().usual_on(info) | ({"passes": _PASSES_OF_CELLS, "repeats": 1} if info.gates else {})

    def target_ohms(self) -> dict[Pair, float]:
        return {
            (input, output): ohms
            for input, row in enumerate(self.targets)
            for output, ohms in enumerate(row)
            if ohms is not None
        }

    def worth_trying(self, info: BenchInfo) -> Changes:
        changes = super().worth_trying(info)
        return {"max_volts": changes["max_volts"], "passes": [3 * self.passes], **changes}


class _Array:
    def __init__(self, bench: Bench, settings: ProgramArraySettings) -> None:
        target_ohms = settings.target_ohms()
        self._settings = settings
        self._chip = chip = Chip(bench, settings, list(target_ohms))
        self._targets = {
            pair: settings.target(chip, pair, ohms, settings.tolerance) for pair, ohms in target_ohms.items()
        }
        self._tuner = array_tuner(chip, settings)
        self._dead: set[Pair] = set()  # from the start
        self._verdict = Verdict(chip, "within tolerance", settings.max_failed)

    def program(self) -> Outcome:
        verdict = self._verdict
        verdict.carry_out(self._tune_in_passes, self._judge)
        return verdict.outcome(self._results())

    def _tune_in_passes(self) -> None:
        self._tuner.give_up_the_dead(self._targets)
        self._dead = set(self._tuner.given_up)
        passes = self._settings.passes
        for passes_left in range(passes, 0, -1):
            # The second half of the passes allows ever less, so that they mend more than they disturb.
            done = self._tuner.make_pass(self._targets, strength=passes_left / (passes / 2))
            if not done.off_target:
                break
            errors = self._errors().values()
            self._chip.bench.end_step(statistics.fmean(map(abs, errors)) if errors else None)

    def _judge(self) -> None:
        given_up = self._tuner.given_up
        # Those that were given up come first, as they say most about the cause.
        for pair in {**given_up, **self._targets}:
            complaint = self._targets[pair].complaint()
            self._verdict.judge(pair, complaint and given_up.get(pair, complaint))

    def _errors(self) -> dict[Pair, float]:
        latest = self._chip.meter.latest
        return {
            pair: target.miss(latest[pair])
            for pair, target in self._targets.items()
            if pair in latest and pair not in self._dead and target.conducts(latest[pair])
        }

    def _results(self) -> dict[str, Any]:
        chip = self._chip
        errors = self._errors()
        sizes = [abs(each) for each in errors.values()]
        within = self._verdict.succeeded
        if self._verdict.ender is not None and not within:  # it could not be judged, so the latest readings serve
            within = {pair for pair in errors if self._targets[pair].inside_by(chip.meter.latest[pair]) >= 0}
        readings = {pair: each.as_results("ohms") for pair, each in chip.meter.latest.items() if pair in self._targets}
        notes = [*chip.notes, *self._settings.notes_on_windows(self._settings.target_ohms().values())]
        if sizes and len(sizes) < len(self._targets):
            notes.append(f"The errors are of the {len(sizes):,} devices that are neither open nor shorted.")
        return {
            "mean_error": statistics.fmean(sizes) if sizes else None,
            "worst_error": max(sizes, default=None),
            "within_tolerance": len(within) / len(self._targets),
            **level_results({pair: each.window for pair, each in self._targets.items()}, chip.meter.latest),
            **as_maps(chip.info, readings),
            "error": as_map(chip.info, errors),
            **self._verdict.results(),
            **({"notes": notes} if notes else {}),
        }


def program_array(bench: Bench, settings: ProgramArraySettings, choices: Choices) -> Outcome:
    return _Array(bench, settings).program()


def _demands(settings: ProgramArraySettings, info: BenchInfo) -> Iterator[Demand]:
    if len(settings.targets) != info.inputs or any(len(row) != info.outputs for row in settings.targets):
        raise InputError(f"targets: give {info.inputs} rows of {info.outputs} resistances, a row for each input")
    if not settings.target_ohms():
        raise InputError("targets: every cell is empty. Give a resistance in ohms")
    yield from array_tuning_demands(settings, info)


def _goal(settings: ProgramArraySettings, info: BenchInfo) -> Goal:
    ohms = {pair: settings.bounds(each, settings.tolerance) for pair, each in settings.target_ohms().items()}
    return Goal(ohms, max_failed=settings.max_failed, max_disturbance=settings.max_disturbance)


PROGRAM_ARRAY = Protocol(
    "program-array", 2, ProgramArraySettings, program_array, _demands, _goal, ProgramArraySettings.worth_trying
)
