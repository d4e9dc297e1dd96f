"""The writers. Each takes either every frame's `Result`, or what is settled about events."""
