"""What can be asked for. Each option is declared once, as a field of one of these records.

The commands, the Python keywords, `--like`, a summary's `command` and the man pages are derived
from the declarations. Start with `declaring`. Nothing here imports NumPy, so `--help` is quick.
"""
