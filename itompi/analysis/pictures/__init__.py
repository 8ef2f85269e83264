"""The arrays behind each picture of the gas and its story. `figures` draws them."""
