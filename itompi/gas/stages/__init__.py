"""The stages of the sweep. Each is a short loop of vector code along one row of a tile."""
