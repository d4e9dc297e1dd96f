"""The release number, in a module that imports nothing."""

VERSION = "1.3.0.dev0"
