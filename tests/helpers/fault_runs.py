"""A short run on the emulated rack with one fault injected, and everything that must hold afterwards."""

import math

import hil
from hil.benches.simulation import quiet_bench
from hil.settings.plan import load_bench
from sim_backend.emulator.world.settings import Fault
from tests.helpers import logs, racks

CAMPAIGN = {"protocol": "mistakes", "map": [1, 2, 0], "max_steps": 1, "max_corrections": 3, "seed": 2}
TIMEOUT = 0.25
KINDS = {
    "late-reply": {"seconds": 1.3 * TIMEOUT},
    "split-reply": {"seconds": 1.3 * TIMEOUT},
    "garbage": {},
    "dropped-link": {},
    "dropped-link after": {"when": "after"},
    "refused-setting": {},
    "stuck-relay": {"visible": True},
    "stuck-relay welded": {"visible": True, "stuck": "welded"},
    "stuck-relay unseen": {},
    "stuck-relay unseen welded": {"stuck": "welded"},
    "compliance": {},
    "overflow": {},
    "power-cycle": {},
    "power-cycle after": {"when": "after"},
}
# What the failing instrument itself does if it fails under voltage. No driver can prevent these.
_UNAVOIDABLE = {
    ("dropped-link", "source"): "source-left-on",
    ("stuck-relay", "matrix"): "sense-overdrive",
    ("power-cycle", "matrix"): "hot-switch",
    ("power-cycle", "ammeter"): "range-change-under-load",
}


def roles(name, kind):
    if kind.startswith("stuck-relay"):
        return ["matrix"]
    present = [role for role in ("source", "matrix", "ammeter") if role in racks.RACKS[name]]
    return {"compliance": ["source"], "overflow": present[-1:] if "ammeter" in present else ["source"]}.get(
        kind, present
    )


def message_counts(name, log):
    with racks.served(name) as emulation:
        hil.run(CAMPAIGN, emulation.table, log=log)
        assert len(logs.pulses(log)) == 3
        return emulation.rack.messages


def run_with_fault(name, kind, role, at, log):
    """Gives "recovered", "stopped", or "missed" if the fault never had a message to strike."""
    quick = {
        each: {"timeout_seconds": TIMEOUT} for each in ("source", "matrix", "ammeter") if each in racks.RACKS[name]
    }
    with racks.served(name, emulator={"ideal": True}, **quick) as emulation:
        rack, message = emulation.rack, ""
        rack.inject(Fault(kind=kind.split()[0], role=role, at=at, **KINDS[kind]))
        try:
            hil.run(CAMPAIGN, emulation.table, log=log)
        except hil.BenchFault as fault:
            message = str(fault)
        assert not rack.output_on
        assert len(rack.closed) <= kind.endswith("welded")
        assert "MAY NOT BE SAFE" in message or not rack.closed or "unseen" in kind
        missed, writes = bool(rack.pending_faults), racks.writes(rack.events)
        excused = _UNAVOIDABLE.get((kind.split()[0], role))
        assert all(event.event == excused for event in racks.hazards(rack.events)), racks.hazards(rack.events)
    if log.exists():
        assert logs.accounts_for(logs.pulses(log), writes)
        assert hil.replay(log).identical
        _good_readings_are_true(name, log)
    else:
        assert message
        assert not writes
    return "missed" if missed else "stopped" if message else "recovered"


def _good_readings_are_true(name, log):
    """Against the simulator, until a pulse's effect is no longer known; from there, roughly."""
    ideal = quiet_bench(load_bench({"kind": "sim", "chip": racks.rack(name)["chip"]}))
    tolerance = 1e-6
    for op, input, output, volts, seconds, amps, status, *_ in logs.operations(log):
        if op == "pulse":
            ideal.pulse(input, output, volts, seconds)
            tolerance = tolerance if status == "ok" else 0.01
        elif op == "read" and status == "ok":
            assert math.isclose(amps, ideal.read(input, output, volts).amps, rel_tol=tolerance)
