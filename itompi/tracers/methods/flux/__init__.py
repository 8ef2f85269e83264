"""The methods that follow the mass fluxes exactly, over an interval of any length.

| File | Job |
|---|---|
| exact.py, kicked.py | `flux` and `flux-ito` |
| rates.py, walk.py | The table of rates, and the path from cell to cell |
| sliding.py | A short cut for tracers that stay in their cells |
| metropolis.py | The kick |
"""
