"""A* on the host, the protocol for its costs with three implementations, and batching."""
