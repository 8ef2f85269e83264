"""The tracer methods. A new one is a file with a `Method` in it, a line here and a line in case/keys/methods.py."""

# module:class, imported on first use
METHODS = {
    "classical": "classical:Classical",
    "monte-carlo": "monte_carlo:MonteCarlo",
    "ito2": "ito:Ito",
    "ito3": "ito:Ito",
    "sgs-ito": "sgs_ito:SgsIto",
    "constant": "constant:Constant",
    "flux": "flux.exact:Flux",
    "flux-ito": "flux.kicked:FluxIto",
}
