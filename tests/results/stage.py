"""One stage of a case, with what it claimed beside what was true."""

from functools import cached_property

from sim_backend.models.presets import chip_settings

LEARNING = ("push-pull", "mistakes")
USUAL_MAX_DISTURBANCE = 0.1


class Judged:
    def __init__(self, case, run, index):
        self.case = case
        self.run = run
        self.index = index
        self.keys = case.stages[index]
        self.protocol = self.keys["protocol"]
        self.truth = run.stages[index]
        self.pairs = case.pairs_of(self.keys)
        claims = run.result["stages"]
        self.claim = claims[index] if index < len(claims) else None
        self.results = self.claim["results"] if self.claim else {}
        self.stopped = self.claim["stopped"] if self.claim else run.result["message"]
        self.has_maps = "pairs" in self.keys or self.protocol in ("program-array", "resistance-map")

    @cached_property
    def chip(self):
        return chip_settings(**self.case.chip)

    @property
    def reset_volts(self):
        return self.keys.get("reset_volts") or self.keys.get("write_volts") or self.chip.write_volts

    @property
    def max_disturbance(self):
        return self.keys.get("max_disturbance", USUAL_MAX_DISTURBANCE)

    @property
    def was_cut_short(self):
        return self.run.result["status"] != "finished" and self.index == len(self.run.stages) - 1

    def result(self, name, pair):
        value = self.results.get(name)
        return value[pair[0]][pair[1]] if self.has_maps and value is not None else value

    def listed(self, name):
        return {tuple(each["pair"] if isinstance(each, dict) else each) for each in self.results.get(name, ())}

    @property
    def called_good(self):
        """The pairs that the stage says are as it meant to leave them."""
        if not self.has_maps:
            return [] if self.stopped else self.pairs
        if self.stopped and (self.was_cut_short or "destroyed" in self.stopped or "may be shorted" in self.stopped):
            return []  # some may not have been tried
        return [pair for pair in self.pairs if pair not in self.listed("failed")]

    def cycles(self, pair):
        """The true resistances after the RESET and after the SET of each whole cycle."""
        ohms = [each.after.ohms[pair] for each in self.truth.writes_to(pair)]
        return list(zip(ohms[::2], ohms[1::2], strict=False))

    @property
    def method(self):
        """Of write-verify."""
        if self.protocol not in ("program", "program-array"):
            return None
        gates = self.gate("gate_set_volts"), self.gate("gate_reset_volts")
        usual = "gate" if gates[0] != gates[1] else "compliance" if self.chip.filamentary else "voltage"
        return self.keys.get("method", usual)

    def gate(self, key):
        return self.keys.get(key, getattr(self.chip, key))

    def is_within(self, pair, ohms, slack):
        """With the tolerance, or each half of the window's narrower part, made `slack` times as wide."""
        target = self.target(pair)
        for least, most in self.keys.get("windows", ()):
            if least <= target <= most:
                half_width = min((most - least) / (most + least), 0.1)
                return least * (1 - (slack - 1) * half_width) <= ohms <= most * (1 + (slack - 1) * half_width)
        return abs(ohms / target - 1) <= slack * self.keys["tolerance"]

    def target(self, pair):
        return self.keys.get("target_ohms") or self.keys["targets"][pair[0]][pair[1]]
