"""What every layer needs: settings, errors, array types, progress and numba's tools."""
