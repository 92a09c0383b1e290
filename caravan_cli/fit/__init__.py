"""The stage that estimates the signal, given its noise. Start at `shrinking`."""
