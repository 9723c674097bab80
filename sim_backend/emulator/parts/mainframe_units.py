"""The numbered SMUs of a parameter analyser, of which one may be wired as the rack's ammeter."""

from sim_backend.emulator.parts.instrument import Instrument
from sim_backend.emulator.parts.source_unit import SourceUnit
from sim_backend.emulator.world import figures
from sim_backend.emulator.world.supply import Flow, Shunt


class _SinkUnit(SourceUnit):
    """While it is on, it holds the ammeter's line at 0 V. The current flows into it, and so reads as negative."""

    def apply(self) -> None:
        super().apply()
        shunt = Shunt(figures.SINK_OHMS, self.meters["CURR"].range.nominal) if self.output else Shunt()
        self._owner.circuit.set_shunt(shunt)

    def _flow(self) -> Flow:
        amps = -self._owner.circuit.flow().ammeter_amps if self.output else 0.0
        limit = self.quantities["CURR"].limit
        return Flow(max(-limit, min(amps, limit)), limited=abs(amps) > limit)


def mainframe_unit(owner: Instrument, model: figures.SourceFigures, number: int) -> SourceUnit:
    """Its hardware takes a new range at once, also while it is off."""
    kind = _SinkUnit if number == owner.spec.ammeter_channel else SourceUnit
    return kind(owner, model, range_compliance=True, channel=str(number))
