"""The noise of a set of signals, which shows in what their shared components leave."""
