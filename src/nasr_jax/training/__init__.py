"""Examples, batches, the optimisation loop and checkpoints."""
