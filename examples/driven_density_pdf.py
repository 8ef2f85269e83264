"""The density PDF of steadily driven isothermal turbulence, against σ² = ln(1 + b²M²).

Four gas-only runs, each sampled from its third to its sixth turnover. A few minutes.

    python examples/driven_density_pdf.py [CELLS]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import itompi

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 48
figure, panel = plt.subplots(layout="constrained")
print("driving      target  Mach  σ²     skewness  b from σ²  b from the spread of ρ")
for (name, fraction), colour in zip(
    {"solenoidal": 1.0, "compressive": 0.0}.items(), ("#0072B2", "#D55E00"), strict=True
):
    for mach, line in ((2.0, "--"), (5.0, "-")):
        settings = {"grid.cells": [cells] * 3, "tracers": {}, "driving.mach": mach, "time.end": 3.0 / mach}
        simulation = itompi.Simulation(
            itompi.Case.load("driven-turbulence", settings | {"driving.solenoidal_fraction": fraction})
        )
        densities, squared_speeds = [], []
        while not simulation.finished:
            simulation.step()
            if simulation.time * mach > 1.0 + 0.1 * len(densities):
                densities.append(simulation.field("density").ravel())
                squared_speeds.append(sum((simulation.field(f"velocity_{axis}") ** 2).mean() for axis in "xyz"))
        s, measured = np.log(densities).ravel(), np.sqrt(np.mean(squared_speeds))
        b, b_linear = np.sqrt(np.expm1(s.var())) / measured, np.std(densities) / measured
        print(f"{name:13}{mach:<8g}{measured:<6.2f}{s.var():<7.2f}{stats.skew(s):<10.2f}{b:<11.2f}{b_linear:.2f}")
        heights, edges = np.histogram(s, 80, density=True)
        panel.stairs(heights, edges, color=colour, linestyle=line, label=f"{name}, Mach {mach:g}")
panel.set(xlabel="ln ρ", ylabel="probability density", yscale="log", ylim=(1e-4, 2))
panel.legend()
figure.savefig("density-pdf.png", dpi=130)
