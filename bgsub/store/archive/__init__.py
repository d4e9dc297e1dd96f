"""A stream's result folder, which grows for years and must outlast a crash at any moment."""
