"""Web pages that need no server or network."""
