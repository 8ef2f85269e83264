"""A case: its keys, the whole `Case`, the built-in ones, and the language of quantities and conditions."""
