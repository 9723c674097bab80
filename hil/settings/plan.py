"""A campaign and a bench, read and checked against each other, before anything is connected."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from drivers.bench import InputError
from hil.settings.bench_file import BenchFile, is_bench_key, resolve_bench
from hil.settings.campaign_file import GivenCampaign, read_campaign, resolve_stages, with_user_files
from hil.settings.toml_file import Document, Given, read_document
from protocols.engine.stages import Stage, check_stages

Overrides = Mapping[str, Any] | None
_MOST_SIMULATED_PULSES = 10**9


@dataclass(frozen=True)
class Plan:
    campaign: Document
    bench: BenchFile
    stages: list[Stage]
    release: int = -1  # whose versions of the protocols it has

    @classmethod
    def of(cls, campaign: Document, bench: BenchFile, seed_shift: int = 0, release: int = -1) -> "Plan":
        return cls(campaign, bench, resolve_stages(campaign, bench.info(), seed_shift, release), release)

    def simulated(self, chip: int = 0, same_choices: bool = False) -> "Plan":
        """This plan on a simulated bench, for one of many chips: its number is added to the seeds."""
        settings = self.bench.chip.model_copy(update={"seed": self.bench.chip.seed + chip})
        bench = replace(self.bench, kind="sim", chip=settings)
        return replace(self, bench=bench) if same_choices else Plan.of(self.campaign, bench, chip, self.release)

    def refuse_endless(self) -> None:
        """For many chips with no live view, where a slip of the finger would run for years unseen."""
        demands = (each for stage in self.stages for each in stage.protocol.demands(stage.settings, self.bench.info()))
        if (pulses := sum(each.certain_pulses for each in demands)) > _MOST_SIMULATED_PULSES:
            raise InputError(
                f"{self.campaign.name}: asks for {pulses:,} pulses, and a dry run or sweep simulates at most "
                f"{_MOST_SIMULATED_PULSES:,} for each chip. Lower pulses or cycles"
            )

    def __reduce__(self) -> tuple[Any, ...]:
        # A user's protocol is rebuilt from its source in the process that runs it.
        return Plan.of, (self.campaign, self.bench, 0, self.release)

    def check(self, emulate: bool = False) -> None:
        """Refuse whatever is already known to be past a limit, or impossible on this bench."""
        info = self.bench.info()
        try:
            check_stages(
                self.stages, info if self.bench.kind == "sim" and not emulate else replace(info, origin="measured")
            )
        except InputError as error:
            raise type(error)(f"{self.campaign.name}: {error}") from None
        for stage in self.stages:
            if stage.protocol.function is None and self.bench.kind != "sim":
                raise InputError(
                    f'{self.campaign.name}: "{stage.protocol.name}" works only on a simulated bench. Remove that stage'
                )


@dataclass(frozen=True)
class Documents:
    """Both files as typed."""

    campaign: Document
    bench: Document

    @classmethod
    def read(cls, campaign: GivenCampaign, bench: Given, overrides: Overrides = None) -> "Documents":
        return cls(read_campaign(campaign), read_document(bench, "bench")).overridden(overrides)

    def overridden(self, overrides: Overrides) -> "Documents":
        given = overrides or {}
        for_bench = {key: value for key, value in given.items() if is_bench_key(key)}
        for_campaign = {key: value for key, value in given.items() if key not in for_bench}
        return Documents(with_user_files(self.campaign.overridden(for_campaign)), self.bench.overridden(for_bench))

    def plan(self) -> Plan:
        return Plan.of(self.campaign, resolve_bench(self.bench))


def load_bench(bench: Given, overrides: Overrides = None) -> BenchFile:
    return resolve_bench(read_document(bench, "bench").overridden(overrides or {}))
