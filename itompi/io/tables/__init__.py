"""Tables of numbers in text, as people, spreadsheets and journals save them.

    # a comment, or any title        the preamble
    x [pc], y [pc]                   the headings, here or in a comment
    pc, pc                           a row of units, and rulers
    0.1, 0.2                         from the first row of numbers on, every line is a row

Nothing is guessed: a line that could be read in two ways gets a message that names it.
"""

from itompi.io.tables.table import NoRows, Table, read_table

__all__ = ["NoRows", "Table", "read_table"]
