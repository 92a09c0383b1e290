"""Pictures, as bytes. matplotlib is imported only here, and needs no display."""
