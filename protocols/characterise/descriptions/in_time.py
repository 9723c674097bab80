"""The stages that find time constants, from waveforms that the instrument times."""

from typing import Any

from protocols.characterise.descriptions.shared import BEFORE_AND_AFTER, of_its_pairs
from protocols.toolkit.description import Description, Plot, Quantity

_TRACE = {
    "seconds": Quantity("time", "s"),
    "amps": Quantity("current", "A"),
    "siemens": Quantity("conductance", "S"),
}


def stdp(settings: Any) -> Description:
    quantities = {
        "tau_plus_seconds": Quantity("τ₊", "s"),
        "tau_minus_seconds": Quantity("τ₋", "s"),
        "amplitude_plus": Quantity("A₊", "%"),
        "amplitude_minus": Quantity("A₋", "%"),
        **BEFORE_AND_AFTER,
        "interval": Quantity("Δt, post − pre", "s"),
        "change": Quantity("change of conductance", "%"),
    }
    plots = (
        Plot("STDP", "interval", "change", table="each_trial", style="points", y_scale="linear", fit="fit.change"),
        Plot("STDP", "time", "siemens", table="reads", style="points"),
    )
    headline = ("tau_plus_seconds", "tau_minus_seconds", "amplitude_plus", "amplitude_minus")
    steps = 2 * settings.cycles * len(settings.tried_intervals)
    return of_its_pairs(settings, Description(quantities, headline, plots, steps=steps))


def paired_pulse(settings: Any) -> Description:
    quantities = {
        "decay_seconds": Quantity("time constant", "s"),
        "facilitation": Quantity("facilitation that decays", "%"),
        **BEFORE_AND_AFTER,
        "interval": Quantity("interval", "s"),
        "index": Quantity("PPF index, I₂ / I₁ − 1", "%"),
    }
    title = "Paired-pulse facilitation"
    plots = (
        Plot(title, "interval", "index", table="each_trial", style="points", y_scale="linear", fit="fit.index"),
        Plot(title, "time", "siemens", table="reads", style="points"),
    )
    steps = settings.cycles * len(settings.tried_intervals)
    return of_its_pairs(settings, Description(quantities, ("decay_seconds", "facilitation"), plots, steps=steps))


def relaxation(settings: Any) -> Description:
    quantities = {
        "decay_seconds": Quantity("time constant", "s"),
        "decay_siemens": Quantity("conductance that decays", "S"),
        "volatile_share": Quantity("volatile share", "%"),
        **BEFORE_AND_AFTER,
        **_TRACE,
        "fitted_siemens": Quantity("fitted conductance", "S"),
    }
    plot = Plot("Relaxation", "seconds", "siemens", "trace", "points", y_scale="linear", fit="fitted_siemens")
    return of_its_pairs(settings, Description(quantities, ("decay_seconds", "volatile_share"), (plot,), steps=1))


def telegraph_noise(settings: Any) -> Description:
    quantities = {
        "relative_sigma": Quantity("σ / I", "%"),
        "mean_amps": Quantity("mean current", "A"),
        "sigma_amps": Quantity("σ of the current", "A"),
        "step_amps": Quantity("telegraph step", "A"),
        "high_seconds": Quantity("τ at the high current", "s"),
        "low_seconds": Quantity("τ at the low current", "s"),
        "corner_hz": Quantity("corner frequency", "Hz"),
        **BEFORE_AND_AFTER,
        **_TRACE,
        "hertz": Quantity("frequency", "Hz"),
        "density": Quantity("spectral density", "A²/Hz"),
        "fitted_density": Quantity("Lorentzian", "A²/Hz"),
    }
    plots = (
        Plot("Current against time", "seconds", "amps", table="trace", y_scale="linear"),
        Plot("Histogram of the current", y="amps", table="sweeps", style="histogram", y_scale="linear"),
        Plot("Noise spectrum", "hertz", "density", "spectrum", "points", "log", "log", fit="fitted_density"),
    )
    headline = ("relative_sigma", "step_amps", "high_seconds", "low_seconds")
    return of_its_pairs(settings, Description(quantities, headline, plots, seconds=settings.seconds))


def time_to_switch(settings: Any) -> Description:
    quantities = {
        "switch_seconds": Quantity("time to switch", "s"),
        "switch_sigma": Quantity("σ of ln time"),
        **_TRACE,
        "cycle": Quantity("cycle"),
    }
    plots = (
        Plot("Current under bias", "seconds", "amps", table="traces", x_scale="log", group="cycle"),
        Plot("Time to switch", y="switch_seconds", table="each_cycle", style="cumulative"),
    )
    return of_its_pairs(settings, Description(quantities, ("switch_seconds",), plots, steps=settings.cycles))
