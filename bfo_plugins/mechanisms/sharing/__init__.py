"""Who gets the next evaluations: the colony, or one of the searches."""

from bfo_plugins.mechanisms.sharing.progress import Progress
from bfo_plugins.mechanisms.sharing.turns import Turns

MECHANISMS = {"turns": Turns, "progress": Progress}
