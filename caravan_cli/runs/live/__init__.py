"""Denoise an input that is still growing, for `--follow`.

`feed` supplies lines, `readers.growing` turns them into rows, and `window` runs the ordinary job on
the recent rows. Start with `following`.
"""
