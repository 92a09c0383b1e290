"""From an input's bytes to its signals: source → table → roles → recording."""
