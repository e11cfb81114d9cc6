"""What changes while a run is served: closures, vehicles, today's speeds, and their store."""
