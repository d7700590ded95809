"""The problem as it is stated: its variables, their space, and the rules on them."""
