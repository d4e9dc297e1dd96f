"""What a report is made from, as it is stored in a result folder.

Start with `data.py`. `recovery.py` finds the events of a folder that has no such data.
"""
