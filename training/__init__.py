"""Generated footage, and the training of the network on it. Start with `__main__`."""
