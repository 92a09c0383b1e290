"""`--follow`: the ordinary pipeline on a sliding window of an input that is still growing."""
