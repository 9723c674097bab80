"""A campaign and a bench, read and checked against each other, before anything is connected."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from drivers.bench import InputError
from hil.settings.bench_file import BenchFile, is_bench_key, resolve_bench
from hil.settings.campaign_file import GivenCampaign, read_campaign, resolve_stages, with_user_files
from hil.settings.outranked import warn_of_lost_vary, warn_of_overrides, warn_of_unused_keys
from hil.settings.overrides import Override, read_overrides, with_overrides
from hil.settings.stage_overrides import overridden_campaign
from hil.settings.stage_tables import Campaign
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
        info = bench.info()
        campaign = with_user_files(campaign, info, release)
        return cls(campaign, bench, resolve_stages(campaign, info, seed_shift, release), release)

    def prefix(self, index: int) -> str:
        """With which an override names the table that a stage comes from, as "stage.1.". A lone stage needs none."""
        return Campaign.of(self.campaign, self.release).prefixes()[index]

    def simulated(self, chip: int = 0, same_choices: bool = False) -> "Plan":
        """This plan on a simulated bench, for one of many chips: its number is added to the seeds."""
        settings = self.bench.chip.model_copy(update={"seed": self.bench.chip.seed + chip})
        bench = replace(self.bench, kind="sim", chip=settings)
        return replace(self, bench=bench) if same_choices else Plan.of(self.campaign, bench, chip, self.release)

    def refuse_endless(self) -> None:
        """For many chips with no live view, where a slip of the finger would run for years unseen."""
        demands = (each for stage in self.stages for each in stage.demands(self.bench.info()))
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
    """Both files as typed, with the overrides written into them."""

    campaign: Document
    bench: Document
    typed: tuple[Document, Document]  # the two without any override
    overrides: tuple[Override, ...] = ()

    @classmethod
    def read(cls, campaign: GivenCampaign, bench: Given, overrides: Overrides = None) -> "Documents":
        typed = read_campaign(campaign), read_document(bench, "bench")
        documents = cls(*typed, typed).overridden(overrides)
        warn_of_unused_keys(documents.campaign, documents.overrides)
        warn_of_overrides(documents.campaign, documents.overrides)
        warn_of_lost_vary(typed[0], documents.campaign, documents.overrides)
        return documents

    def overridden(self, overrides: Overrides) -> "Documents":
        """As if they had been given with the earlier ones. One of the same key replaces the earlier."""
        by_place = {each.place: each for each in (*self.overrides, *read_overrides(overrides))}
        together = read_overrides({each.key: each.value for each in by_place.values()})
        campaign, bench = self.typed
        campaign = overridden_campaign(campaign, [each for each in together if not is_bench_key(each.key)])
        bench = _overridden_bench(bench, [each for each in together if is_bench_key(each.key)])
        return Documents(campaign, bench, self.typed, tuple(together))

    def varied(self, points: Sequence[Mapping[str, Any]]) -> "list[Documents]":
        """For each point of a sweep. They all set the same keys."""
        varied_keys = read_overrides(points[0])
        for override in self.overrides:
            if any(override.place == each.place for each in varied_keys):
                raise InputError(f"{override.key} is both set and varied. Remove one")
        documents = [self.overridden(point) for point in points]
        warn_of_overrides(documents[0].campaign, varied_keys)
        warn_of_lost_vary(self.campaign, documents[0].campaign, varied_keys)
        return documents

    def plan(self) -> Plan:
        return Plan.of(self.campaign, resolve_bench(self.bench))


def load_bench(bench: Given, overrides: Overrides = None) -> BenchFile:
    return resolve_bench(_overridden_bench(read_document(bench, "bench"), read_overrides(overrides)))


def _overridden_bench(document: Document, overrides: Sequence[Override]) -> Document:
    return replace(document, table=with_overrides(document.table, overrides))
