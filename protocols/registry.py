"""The built-in protocols. A version that has been released stays here, so that its logs replay."""

from protocols.characterise.endurance import ENDURANCE
from protocols.characterise.form import FORM
from protocols.characterise.iv_sweep import IV_SWEEP
from protocols.characterise.program import PROGRAM
from protocols.characterise.program_array import PROGRAM_ARRAY
from protocols.characterise.pulse_train import PULSE_TRAIN
from protocols.characterise.resistance_map import RESISTANCE_MAP
from protocols.characterise.retention import RETENTION
from protocols.characterise.threshold import THRESHOLD
from protocols.learning.hold import HOLD
from protocols.learning.interventions import PERTURB, SHUFFLE
from protocols.learning.mistakes import MISTAKES
from protocols.learning.push_pull import PUSH_PULL

CHARACTERISATIONS = (
    RESISTANCE_MAP,
    FORM,
    IV_SWEEP,
    THRESHOLD,
    PULSE_TRAIN,
    PROGRAM,
    PROGRAM_ARRAY,
    RETENTION,
    ENDURANCE,
)
_OLDEST_FIRST = (MISTAKES, PUSH_PULL, HOLD, *CHARACTERISATIONS, PERTURB, SHUFFLE)

BY_VERSION = {(protocol.name, protocol.version): protocol for protocol in _OLDEST_FIRST}
NEWEST = {protocol.name: protocol for protocol in _OLDEST_FIRST}
