"""Read a table whose lines are still arriving, for `--follow`.

`head` gives the first lines to the ordinary reader. `rows` converts the later ones as the ordinary
reader would have. Start with `stream`, which does both for the files of one input.
"""
