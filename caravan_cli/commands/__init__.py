"""The command line, which is the only part of caravan that talks to the terminal.

Each command turns its options into a request, and hands that to `runs` or `study`. Heavy modules
are imported inside the commands, so that `--help` stays quick.
"""
