"""The `bgsub` command, and the only package that prints.

Start with `main`. Each subcommand has a module of its name.
"""
