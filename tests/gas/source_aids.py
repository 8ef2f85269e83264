"""Running the cases of sources that add and remove mass."""

import itompi


def advance(simulation):
    while not simulation.finished:
        simulation.step()
    return simulation


def totals(simulation):
    """The line that `diagnostics.csv` would get."""
    return simulation._system.gas.diagnostics()


def ratio_of(study, directory):
    itompi.Simulation(itompi.Case.load(study.tables, {"output.directory": directory})).run(quiet=True)
    return study.ratio(directory)
