"""How a chip's past bears on its devices: their age, their last cycle, and what was done inside the chip."""

import math

import numpy as np

from sim_backend.circuit.hookup import Hookup
from sim_backend.circuit.solver import Solver
from sim_backend.models import MODELS, Floats
from sim_backend.models.base import Changes, Numbers, Values
from sim_backend.models.chip_settings import ChipSettings
from sim_backend.models.streams import stream


class History:
    """It keeps a solver's devices up to date. What time does to one is worked out when something depends on it."""

    def __init__(self, settings: ChipSettings, values: Values, solver: Solver) -> None:
        self._settings = settings
        self._model = model = MODELS[settings.model]
        self._values = values
        self._solver = solver
        self._all = np.arange(len(values[model.state]))
        self._ageing = model.ageing(settings, values)
        self._cycles = stream(settings.seed, "cycles") if model.varies_by_cycle(settings) else None
        self._switched = np.zeros(len(self._all))  # what voltage has done to each state in its present cycle
        self._intervened: Floats | float = 1.0  # the factor that `set_resistances` has put on each resistance
        self._state_floors = model.state_floors(values)
        self.ages = self._ageing is not None
        self.clock = 0.0
        self.writes = 0  # how often anything but time may have moved a device
        self.moves: list[Numbers] | None = None  # if it is a list, it gets the devices that each write moves

    @property
    def follows_writes(self) -> bool:
        """If not, a write needs neither `vary` nor `note_moves`."""
        return self.ages or self._cycles is not None or self.moves is not None

    @property
    def unforced_change(self) -> Floats | float:
        if self._ageing is None:
            return self._intervened
        self.states()
        return self._intervened * self._ageing.resistance_factors

    def in_play(self, hookup: Hookup) -> Numbers:
        devices = self._solver.in_play(hookup)
        return self._all if devices is None else devices

    def states(self) -> Floats:
        """A copy of all, as they are now."""
        return self.catch_up(self._all) if self.ages else self._solver.states()

    def catch_up(self, devices: Numbers, ahead_seconds: float = 0.0) -> Floats:
        """Give the solver what time has done to these devices. Returns a copy of their states."""
        states = self._solver.states_of(devices)
        if self._ageing and self._ageing.catch_up(devices, states, self.clock, ahead_seconds):
            self._solver.set_states_of(devices, states)
        return states

    def vary(self, devices: Numbers) -> None:
        """Before a pulse, give these devices the parameters that their last writes have left them with."""
        if self._cycles is not None:
            switched = devices[self._switched[devices] != 0]
            if len(switched):
                has_risen = self._switched[switched] > 0
                risen, fallen = switched[has_risen], switched[~has_risen]
                self._change(self._model.next_cycle(self._settings, self._values, risen, fallen, self._cycles))
                self._switched[switched] = 0.0
        if self._ageing:
            self._change(self._ageing.before_pulse(devices, self.clock))

    def note_moves(self, devices: Numbers, before: Floats, seconds: float) -> None:
        """After a write that began at the clock, with these devices in these states."""
        after = self._solver.states_of(devices)
        (places,) = (after != before).nonzero()
        if not len(places):
            return
        moved, states = devices[places], after[places]
        if self._cycles is not None:
            self._switched[moved] += states - before[places]
        if self._ageing:
            self._change(self._ageing.after_write(moved, states, self.clock, self.clock + seconds))
        if self.moves is not None:
            self.moves.append(moved)

    def set_resistances(self, ohms: Floats) -> None:
        """As nearly as can be, and with no voltage. That is no switching."""
        model, values = self._model, self._values
        before = self.states()
        states = model.states_near(values, before, ohms)
        self._solver.set_states(states)
        self._intervened = self._intervened * model.resistances(values, states) / model.resistances(values, before)
        self.writes += 1

    def progress(self, devices: Numbers) -> Floats:
        """All that writes build up in these devices: a row of states, and one for each trace of their ageing."""
        states = self.catch_up(devices)
        return np.vstack([states, self._ageing.traces(devices)]) if self._ageing else states[np.newaxis]

    def sizes(self, devices: Numbers, progress: Floats) -> Floats:
        """Against which a change of `progress` is large or small. No change of a count is large."""
        sizes = np.empty_like(progress)
        sizes[:] = np.abs(progress[0]) + self._state_floors[devices]
        if self._ageing:
            sizes[1:][list(self._ageing.trace_is_count)] = math.inf
        return sizes

    def skip(self, devices: Numbers, change: Floats, seconds: float) -> None:
        """Let time pass, in which writes that are not played make this change to the devices' `progress`."""
        before = self.progress(devices)
        after = before + change
        their_values = {name: column[devices] for name, column in self._values.items()}
        states = self._model.nearest_states(their_values, before[0], after[0])
        self._solver.set_states_of(devices, states)
        began = self.clock
        self.clock += seconds
        if self._ageing:
            self._change(self._ageing.after_skipping(devices, states, after[1:], began, self.clock))

    def _change(self, changes: Changes) -> None:
        for name, (devices, values) in changes.items():
            self._solver.set_threshold(name, devices, values)
