"""Test problems by name, and the user's own."""
