"""How a run uses the machine: threads, signals, cores and progress bars.

Start with `threads`, whose queues join the stages, then `signals`.
"""
