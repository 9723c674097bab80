"""The figures, by the names that `hil reproduce` takes."""

from hil.studies.paper.beyond import diodes, nanowires, transition
from hil.studies.paper.models import devices, toy
from hil.studies.paper.relearning import maps, recovery, resistances
from hil.studies.paper.success import success, success_bcm, variants

FIGURES = {
    "toy": toy,
    "devices": devices,
    "success": success,
    "success-bcm": success_bcm,
    "maps": maps,
    "recovery": recovery,
    "resistances": resistances,
    "variants": variants,
    "transition": transition,
    "diodes": diodes,
    "nanowires": nanowires,
}
