"""From a signal to its estimate and band. Start at `pipeline`."""
