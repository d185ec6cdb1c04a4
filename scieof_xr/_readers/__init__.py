"""Station tables, index files and the samples.

Both kinds of table go through one layer: `text` splits lines into cells, `header` and `headings`
find the columns and their roles, `sheet` holds them, and `numbers`, `dates` and `times` read them.
"""
