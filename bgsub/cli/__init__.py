"""One module for each command: arguments in, messages out."""
