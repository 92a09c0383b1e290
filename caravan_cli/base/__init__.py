"""What every layer needs: settings, errors, array types and the numba decorator."""
