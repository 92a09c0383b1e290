"""Read delimited text into blocks.

`lines` decodes the file, `dialect` finds the delimiter, and `sections` finds the tables. `down`,
`across` or `wrapped` then reads each table in its layout. Start with `delimited`.
"""
