"""A bench as a QCoDeS instrument."""

import math
from collections.abc import Sequence
from typing import Any

from qcodes.instrument import Instrument
from qcodes.validators import Ints, Numbers

from drivers.bench import Bench, PulseRequest, ScanRequest, Segment
from hil.log.format import reading_status
from hil.log.header import software_versions


class BenchInstrument(Instrument):
    """An open bench for a QCoDeS Station or Measurement. Its limits and log still apply.

    Set `input`, `output` and `volts`, and get `amps`; a flagged reading gives NaN, and `status` says why.
    `pulse(volts, seconds)` writes the chosen pair, and `sweep` does so with a list of volts and gives the currents.
    `burst(segments, repeats)` writes it too, and `read_pattern(inputs)` gives a current for each output.
    On a chip with select transistors, `gate_volts` is the gate of reads, and a write takes its own as a keyword.
    A snapshot never touches the chip. Closing the instrument closes the bench.
    """

    def __init__(self, name: str, bench: Bench, **options: Any) -> None:
        super().__init__(name, **options)
        self._bench, info = bench, bench.info
        self._status = ""
        self.metadata.update(origin=info.origin, limits=info.limits.model_dump(), instruments=dict(info.instruments))
        for side, count in (("input", info.inputs), ("output", info.outputs)):
            self.add_parameter(side, set_cmd=None, initial_value=0, vals=Ints(0, count - 1))
        self.add_parameter(
            "volts", label="read voltage", unit="V", set_cmd=None, initial_value=info.read_volts, vals=Numbers()
        )
        if info.gates:
            read_gate = info.gates.read_volts
            self.add_parameter(
                "gate_volts", label="gate voltage", unit="V", set_cmd=None, initial_value=read_gate, vals=Numbers()
            )
        self.add_parameter("amps", label=f"current ({info.origin})", unit="A", get_cmd=self._read, snapshot_get=False)
        self.add_parameter("status", get_cmd=lambda: self._status)

    def pulse(self, volts: float, seconds: float, compliance_amps: float | None = None, **options: Any) -> None:
        PulseRequest(self.input(), self.output(), volts, seconds, compliance_amps, **options).on(self._bench)

    def sweep(
        self, volts: Sequence[float], seconds: float, compliance_amps: float | None = None, **options: Any
    ) -> list[float]:
        return self._bench.sweep(self.input(), self.output(), volts, seconds, compliance_amps, **options).amps

    def burst(self, segments: Sequence[Segment], repeats: int = 1) -> list[float]:
        return self._bench.burst(self.input(), self.output(), segments, repeats).amps

    def read_pattern(self, inputs: Sequence[int]) -> list[float]:
        pattern = self._bench.read_pattern(inputs, self.volts(), self._read_gate())
        self._status = "compliance" if pattern.compliance else "ok" if pattern.ok else "overflow"
        return [math.nan] * len(pattern.amps) if pattern.compliance else pattern.amps

    def get_idn(self) -> dict[str, str | None]:
        model = f"{self._bench.info.origin} bench"
        return {"vendor": "hil", "model": model, "serial": None, "firmware": software_versions()["hil"]}

    def close(self) -> None:
        # QCoDeS may close twice, and strips the attributes the first time.
        bench = self.__dict__.get("_bench")
        super().close()
        if bench:
            bench.close()

    def __del__(self) -> None:
        """The bench may still be in use after this view of it has been dropped."""

    def _read_gate(self) -> float | None:
        return self.gate_volts() if self._bench.info.gates else None

    def _read(self) -> float:
        (reading,) = ScanRequest([(self.input(), self.output())], self.volts(), self._read_gate()).on(self._bench)
        self._status = reading_status(reading)
        return reading.amps if reading.ok else math.nan
