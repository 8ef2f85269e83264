"""Other codes' runs, and people's own arrays, as one kind of `Source`.

codes/, arrays    an `Output` for each snapshot: its header, and its cells in blocks
outputs           the `Source` that they make: leaves (cells), fields (variables) and boundaries (faces)
uniform           that source as a `Series` on slabs, resampled if it is refined
"""
