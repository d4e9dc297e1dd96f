"""What users ask for, parsed and checked: settings, config files, times, shapes and addresses.

It imports no heavy library, so that `--help` is quick. Start with `settings`.
"""
