"""From masks to tracks and events, as tables with a row for each object."""
