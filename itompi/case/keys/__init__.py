"""The tables of a case file and their keys. The gas and the tracers see these, and never the whole case."""
