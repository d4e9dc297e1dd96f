"""One input to its results: the loop that joins reader, split and writers."""
