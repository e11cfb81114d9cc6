"""The run folder: its settings, weights, guide and histories, in every released version."""
