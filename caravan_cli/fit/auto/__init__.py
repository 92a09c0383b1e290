"""`--auto`: many fits of one signal, and the rule that combines them. Start at `method`."""
