"""Read an input into a `Recording` of signals. This comes before the stages of the pipeline.

`source` fetches the bytes. `text` or a module in `formats` turns them into blocks, each of which
holds a `Table` of columns. `roles` decides which columns are signals and which are x. Start with
`recording`. The constants marked as tuned were set by trial on instruments' own files and on
generated tables.
"""
