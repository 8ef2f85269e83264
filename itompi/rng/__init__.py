"""L'Ecuyer's MRG32k3a generator, with the streams and substreams of RngStreams."""
