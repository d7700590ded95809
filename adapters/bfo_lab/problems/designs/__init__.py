"""Classic engineering designs, with limits and with sizes from a catalogue."""

from bfo_lab.problems.designs.hanoi import HANOI
from bfo_lab.problems.designs.machines import MACHINES
from bfo_lab.problems.designs.trusses import TRUSSES

DESIGNS = {**MACHINES, **TRUSSES, "hanoi": HANOI}
