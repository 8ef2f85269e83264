"""Source terms: what acts on the gas besides its own fluxes."""
