"""What people read off a signal: peaks, integrals and derivatives. Start at `measurements`."""
