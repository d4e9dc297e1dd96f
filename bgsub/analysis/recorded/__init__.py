"""Analyse an input that can be read twice: once quickly to learn models, and once in full.

Start with `file_analyser`. It gets its models from `learner`, and has them applied by `judges`.
"""
