"""`--together`: related signals as a few shared components. Start at `method`."""
