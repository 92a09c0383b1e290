"""What is done to a signal's values before they can be fitted."""
