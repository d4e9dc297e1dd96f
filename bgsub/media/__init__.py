"""The readers: files, stills and streams as pictures with their times, and matrices in files."""
