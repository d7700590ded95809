"""The functions that users call: thin translations of their keywords onto the engine."""
