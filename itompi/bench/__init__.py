"""`itompi bench`: speed and memory on this machine."""
