"""Cut a long file into sections, each of which can be analysed without the others.

Start with `cutting`, which says where the seams are, then `section`.
"""
