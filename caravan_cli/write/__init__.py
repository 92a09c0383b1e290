"""Results on disk: tables, the summary, the result folder, and safe replacement."""
