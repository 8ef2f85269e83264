"""The stages of the sweep. Each is a short traced loop along one row of a tile."""
