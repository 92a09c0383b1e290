"""The fit of `--auto`, which is a weighted average of many estimators, called the blend.

Start with `method`. The constants are tuned as described in `fit`.
"""
