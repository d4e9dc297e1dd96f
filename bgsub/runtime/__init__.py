"""How a run uses the machine: threads, processes, the flag that stops it, and its warnings."""
