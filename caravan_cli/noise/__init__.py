"""The stage that estimates the noise, once for each signal. Start at `estimate`."""
