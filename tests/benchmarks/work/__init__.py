"""The runs behind the scorecard's rows; see ``Row`` in rows.py."""
