"""Gas and tracers binned into the arrays of a picture: by pixel, by phase or by time. `figures` draws them."""
