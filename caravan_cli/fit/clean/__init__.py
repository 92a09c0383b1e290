"""From the rows as they were read to a series that can be fitted, and back. Start at `series`."""
