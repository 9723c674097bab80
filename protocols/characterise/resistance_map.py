"""The resistance of every pair."""

from collections import Counter

from pydantic import Field

from drivers.bench import Bench
from protocols.characterise.common.ohmmeter import Ohmmeter
from protocols.characterise.common.resistance import Flaw
from protocols.characterise.common.settings import MOST_REPEATS
from protocols.characterise.common.verdict import as_maps
from protocols.toolkit.choices import Choices
from protocols.toolkit.gate_settings import GateSettings
from protocols.toolkit.protocol import RUN_ENDERS, NonZeroVolts, Outcome, Protocol, why_cut_short
from protocols.toolkit.reading import rows_of_pairs
from protocols.toolkit.wording import counted


class ResistanceMapSettings(GateSettings):
    read_volts: NonZeroVolts = Field(description="Of every read")
    repeats: int = Field(4, ge=1, le=MOST_REPEATS, description="Reads averaged for one resistance")


def resistance_map(bench: Bench, settings: ResistanceMapSettings, choices: Choices) -> Outcome:
    """Finding pairs that are open or shorted is part of the job, and no failure."""
    meter = Ohmmeter(bench, settings.read_volts, settings.repeats)
    ender = None
    try:
        for row in rows_of_pairs(bench.info):
            for pair in row:
                meter.read(pair)
            bench.end_step()
    except RUN_ENDERS as error:
        ender = error
    meter.allow_for_other_devices()

    results = as_maps(bench.info, {pair: reading.as_results("ohms") for pair, reading in meter.latest.items()})
    if shorts := [list(pair) for pair, reading in meter.latest.items() if reading.flaw is Flaw.SHORTED]:
        results["shorts"] = shorts
    if flaws := Counter(reading.flaw for reading in meter.latest.values() if reading.flaw):
        results["notes"] = [f"{counted(count, 'pair')}: It {flaw.value}." for flaw, count in flaws.items()]
    return Outcome(None, why_cut_short(ender) if ender else "", results, ender)


RESISTANCE_MAP = Protocol("resistance-map", 2, ResistanceMapSettings, resistance_map)
