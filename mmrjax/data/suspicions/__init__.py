"""Signs that a table is not what the options say, and above all that a row is not one unit.

Tables of counts, subtotals and identifiers that repeat are looked for in the first rows of the
columns that the user did not name. The checks go by names and shapes, so they can miss a case.
"""
