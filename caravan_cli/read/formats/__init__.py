"""Other formats as tables, one file each."""
