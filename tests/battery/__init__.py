"""Properties that every method and option must have, checked on generated cases.

`cases` generates signals, noises and combinations of options. `symmetries` changes a case and
predicts its result, and `routes` runs it by the command and through a saved folder. Only the
public interface is used, so the battery can be run on any release.
"""
