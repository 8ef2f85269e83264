"""The files that a run reads and writes. No other package imports h5py."""
