"""Tracer particles. They see the gas only as density, face fluxes and a time step."""
