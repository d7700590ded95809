"""Running evaluations: where they run, the loop, and the record of them."""
