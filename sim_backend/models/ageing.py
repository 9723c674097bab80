"""What time and use do to a chip's devices. Those of any model can drift, and a model may add its own ways."""

from typing import TYPE_CHECKING

import numpy as np

from sim_backend.models.streams import stream

if TYPE_CHECKING:
    from sim_backend.models.base import Changes, DeviceModel, Floats, Numbers, Values
    from sim_backend.models.chip_settings import ChipSettings

_MOST_EXPONENT = 99


class Ageing:
    """The drift of each device's resistance, at its own steady relative rate.

    Nothing is worked out until `catch_up` is called, and its result does not depend on how often that is.
    A clock is the seconds since the chip was made. `states` are always those of the `devices` given with them.
    """

    trace_is_count: tuple[bool, ...] = ()  # for each row of `traces`. Else it is a part of the state

    def __init__(self, model: "DeviceModel", settings: "ChipSettings", values: "Values") -> None:
        self._model = model
        self._values = values
        count = len(values[model.state])
        self._drifts = bool(settings.drift)
        self._drift_rates = settings.drift * stream(settings.seed, "drift").uniform(0, 2, count)
        self._drifted_until = np.zeros(count)
        self._drift_factors = np.ones(count)

    @property
    def resistance_factors(self) -> "Floats":
        """By which time alone has multiplied each device's resistance."""
        return self._drift_factors

    def catch_up(self, devices: "Numbers", states: "Floats", clock: float, ahead_seconds: float) -> bool:
        """Bring the states up to the clock, in place, and say whether any has changed.

        `ahead_seconds` is the length of a read, which shows the devices as they are at its end.
        """
        if not self._drifts:
            return False
        seconds = clock - self._drifted_until[devices]
        if not seconds.any():
            return False
        self._drifted_until[devices] = clock
        model, values = self._model, self._values
        if len(devices) < len(self._drift_rates):
            values = {name: column[devices] for name, column in values.items()}
        ohms = model.resistances(values, states).copy()
        growth = np.exp(np.clip(self._drift_rates[devices] * seconds, -_MOST_EXPONENT, _MOST_EXPONENT))
        states[:] = model.states_near(values, states, ohms * growth)
        self._drift_factors[devices] *= model.resistances(values, states) / ohms
        return True

    def before_pulse(self, devices: "Numbers", clock: float) -> "Changes":
        return {}

    def after_write(self, devices: "Numbers", states: "Floats", began: float, ended: float) -> "Changes":
        """A voltage has moved these devices."""
        return {}

    def traces(self, devices: "Numbers") -> "Floats":
        """What writes build up in these devices besides their states, with a row for each kind."""
        return np.zeros((0, len(devices)))

    def after_skipping(
        self, devices: "Numbers", states: "Floats", traces: "Floats", began: float, ended: float
    ) -> "Changes":
        """Writes that were not played have taken these devices here. That includes what time did meanwhile."""
        self._drifted_until[devices] = ended
        return {}
