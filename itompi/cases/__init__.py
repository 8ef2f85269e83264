"""A whole case, put together from the tables of `case` and `problems`, and the built-in ones."""
