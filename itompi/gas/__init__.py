"""The finite-volume solver. It knows nothing of tracers."""
