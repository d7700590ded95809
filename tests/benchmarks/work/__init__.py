"""The runs behind the scorecard's rows; see ``Row`` in rows.py."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2]))  # the claims use the functions of the unit tests
