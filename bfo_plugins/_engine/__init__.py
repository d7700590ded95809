"""Ask and tell: the life cycle, tickets, the sharing of evaluations, and checkpoints."""
