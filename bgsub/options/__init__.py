"""What users ask for, parsed and checked. It imports no heavy library, so `--help` is quick."""
