"""The built-in protocols. A version that has been released stays here, so that its logs replay."""

from dataclasses import replace

from protocols.characterise.descriptions import cycling, in_time, levels, switching
from protocols.characterise.descriptions.pulse_train import pulse_train
from protocols.characterise.descriptions.transistor import transistor
from protocols.characterise.endurance import ENDURANCE
from protocols.characterise.form import FORM
from protocols.characterise.iv_loop import IV_LOOP
from protocols.characterise.iv_sweep import IV_SWEEP
from protocols.characterise.paired_pulse import PAIRED_PULSE
from protocols.characterise.program import PROGRAM
from protocols.characterise.program_array import PROGRAM_ARRAY
from protocols.characterise.pulse_train import PULSE_TRAIN
from protocols.characterise.relaxation import RELAXATION
from protocols.characterise.resistance_map import RESISTANCE_MAP
from protocols.characterise.retention import RETENTION
from protocols.characterise.sequence import SEQUENCE
from protocols.characterise.stdp import STDP
from protocols.characterise.telegraph_noise import TELEGRAPH_NOISE
from protocols.characterise.threshold import THRESHOLD
from protocols.characterise.time_to_switch import TIME_TO_SWITCH
from protocols.characterise.transistor import TRANSISTOR
from protocols.learning import descriptions
from protocols.learning.hold import HOLD
from protocols.learning.interventions import PERTURB, SHUFFLE
from protocols.learning.mistakes import MISTAKES
from protocols.learning.push_pull import PUSH_PULL
from protocols.patterns import descriptions as computing
from protocols.patterns.learn import LEARN_PATTERNS, TEST_PATTERNS
from protocols.patterns.multiply import MULTIPLY
from protocols.patterns.weights import PROGRAM_WEIGHTS
from protocols.released.characterise import WITH_FORMAT_1, WITH_FORMAT_2
from protocols.released.learning import HOLD_V1, PUSH_PULL_V1
from protocols.toolkit.description import Describe
from protocols.toolkit.protocol import Protocol

LEARNING = (
    replace(MISTAKES, describe=descriptions.mistakes),
    replace(PUSH_PULL, describe=descriptions.push_pull),
    replace(HOLD, describe=descriptions.hold),
)
CHARACTERISATIONS = (
    replace(RESISTANCE_MAP, describe=levels.resistance_map),
    replace(FORM, describe=switching.form),
    replace(IV_LOOP, describe=switching.iv_loop),
    replace(IV_SWEEP, describe=switching.iv_sweep),
    replace(THRESHOLD, describe=switching.threshold),
    replace(PULSE_TRAIN, describe=pulse_train),
    replace(PROGRAM, describe=levels.program),
    replace(PROGRAM_ARRAY, describe=levels.program_array),
    replace(RETENTION, describe=cycling.retention),
    replace(ENDURANCE, describe=cycling.endurance),
    replace(TRANSISTOR, describe=transistor),
    replace(STDP, describe=in_time.stdp),
    replace(PAIRED_PULSE, describe=in_time.paired_pulse),
    replace(RELAXATION, describe=in_time.relaxation),
    replace(TELEGRAPH_NOISE, describe=in_time.telegraph_noise),
    replace(TIME_TO_SWITCH, describe=in_time.time_to_switch),
)
COMPUTING = (
    replace(LEARN_PATTERNS, describe=computing.learn_patterns),
    replace(TEST_PATTERNS, describe=computing.retest),
    replace(PROGRAM_WEIGHTS, describe=computing.program_weights),
    replace(MULTIPLY, describe=computing.multiply),
)
AS_LISTED = SEQUENCE  # which holds single operations
NEWEST = {each.name: each for each in (*LEARNING, *CHARACTERISATIONS, *COMPUTING, SEQUENCE, PERTURB, SHUFFLE)}
# What each name has meant in each release, the oldest first.
RELEASES = (
    NEWEST | {each.name: each for each in (PUSH_PULL_V1, HOLD_V1, *WITH_FORMAT_1)},
    NEWEST | {each.name: each for each in WITH_FORMAT_2},
    NEWEST,
)
BY_VERSION = {(each.name, each.version): each for release in RELEASES for each in release.values()}


def describer(protocol: Protocol) -> Describe | None:
    """An older version is shown as the newest is, unless it has a description of its own."""
    return protocol.describe or NEWEST[protocol.name].describe
