"""Reading signals and writing results.

A text file goes source → lines → dialect → block → delimited → recording.
"""
