"""A magnetised wind with a dye, in astronomers' units and off the origin, through every file and reader."""

import numpy as np
import pytest
import yt
from made_up import MAGNETIC, centres_of
from scipy import constants
from vtk_reading import cell_values, filtered, read_image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import itompi
import itompi.io.yt_frontend

DYE = "scalar_cloud_time"  # a name that looks like the time of a peak
RECORDED = [DYE, "temperature", "magnetic_y", "divergence_b"]
GAUSS = np.array([1e-6, 2e-6, -3e-6])


def wind(x, y, z):
    """At 30 pc/Myr along y, with a shear that bends the field."""
    bump = np.exp(-((x + 10) ** 2 + (y - 108) ** 2) / 20)
    return {"density": 1 + bump, "pressure": 90.0, "velocity_y": 30 - 10 * bump, DYE: bump}


@pytest.fixture(scope="module", params=[2, pytest.param(3, marks=pytest.mark.slow)], ids=["2-D", "3-D"])
def study(request, tmp_path_factory):
    """The simulation at its end, and its results."""
    axes, directory = slice(request.param), tmp_path_factory.mktemp("study")
    case = {
        "units": {"length": "pc", "time": "Myr", "mass": "0.01 Msun", "mean_molecular_weight": 1.3},
        "grid": {
            "cells": [6, 8, 4][axes],
            "size": [18, 16, 4][axes],
            "origin": [-20, 100, 7][axes],
            "boundaries": ["periodic", ["inflow", "diode"], "periodic"][axes],
        },
        "gas": {"magnetic": True},
        "initial": {"problem": "uniform", "magnetic": [f"{b} gauss" for b in GAUSS]},
        "scalars": {"cloud_time": {}},
        "tracers": {"gas": {"per_cell": 4, "peaks": RECORDED, "paths": {"count": 30, "fields": RECORDED}}},
        "time": {"end": 0.1},
        "output": {"directory": directory},
    }
    simulation = itompi.Simulation(itompi.Case.load(case), initial=wind)
    simulation.run(quiet=True)
    return simulation, itompi.load_run(directory)


def hosts(box, positions):
    return tuple((np.floor((positions - box.origin) / box.size * box.cells).astype(int) % box.cells).T)


def test_every_file_has_the_box_and_the_units(study):
    simulation, run = study
    for result in (*run.snapshots, run.paths["gas"], run.exits["gas"]):
        assert (result.grid, result.units) == (simulation.case.grid.build(), simulation.case.scales)
    first = run.snapshots[0]
    assert np.allclose(first.gas[DYE], wind(*centres_of(first.grid))[DYE], rtol=1e-14)
    for snapshot in run.snapshots:
        fractions = (snapshot.species["gas"].positions - snapshot.origin) / snapshot.size
        assert fractions.min() >= 0 and fractions.max() < 1


def test_stored_and_derived_fields_are_the_solvers(study):
    simulation, run = study
    gas = run.snapshots[-1].gas
    assert {DYE, *MAGNETIC} <= set(gas) and np.ptp(gas["magnetic_y"]) > 0.01
    for name in (*gas, *gas.derived):
        np.testing.assert_allclose(gas[name], simulation.field(name), rtol=1e-12, atol=1e-14, err_msg=name)
    assert abs(gas["divergence_b"]).max() < 1e-13


def test_paths_and_peaks_hold_what_the_snapshots_show(study):
    paths, snapshot = study[1].paths["gas"], study[1].snapshots[-1]
    tracers, is_inside = snapshot.species["gas"], np.isfinite(paths.positions[-1, :, 0])
    rows = [tracers.ids.tolist().index(number) for number in paths.ids[is_inside]]
    assert rows
    for name in RECORDED:
        met = paths.field(name)[:, is_inside]
        shown = snapshot.gas[name][hosts(snapshot, paths.positions[-1, is_inside])]
        np.testing.assert_allclose(met[-1], shown, rtol=1e-12, atol=1e-14)
        assert np.array_equal(tracers.field(f"peak_{name}")[rows], np.nanmax(met, axis=0))


def test_exits_account_for_the_mass_and_keep_their_peaks(study):
    paths, exits, first = study[1].paths["gas"], study[1].exits["gas"], study[1].snapshots[0]
    assert np.array_equal(exits.masses, np.full(len(exits), first.species["gas"].masses[0]))
    assert np.isin(exits.positions[:, 1], [100, 116]).all()
    watched, columns, rows = np.intersect1d(paths.ids, exits.ids, return_indices=True)
    assert watched.size
    for name in RECORDED:
        met = paths.field(name)[:, columns]
        assert np.array_equal(exits.field(f"peak_{name}")[rows], np.nanmax(met, axis=0))
        assert np.array_equal(exits.field(f"peak_{name}_time")[rows], paths.time[np.nanargmax(met, axis=0)])


@pytest.mark.slow
def test_yt_gives_back_the_quantities_of_the_case(study):
    first = study[1].snapshots[0]
    dataset = yt.load(first.path)
    everything = dataset.all_data()
    for axis, strength in zip("xyz", GAUSS, strict=True):
        np.testing.assert_allclose(everything["gas", f"magnetic_field_{axis}"].to_value("gauss"), strength)
    np.testing.assert_allclose(
        everything["gas", "magnetic_pressure"].to_value("Pa"), 1e-8 * GAUSS @ GAUSS / (2 * constants.mu_0)
    )
    np.testing.assert_allclose(everything["gas", "velocity_y"].to_value("pc/Myr"), first.gas["velocity_y"].ravel())
    np.testing.assert_allclose(everything["gas", "temperature"].to_value("K"), first.gas["temperature"].ravel())
    tracers = first.species["gas"]
    np.testing.assert_allclose(everything["gas", "particle_position_y"].to_value("pc"), tracers.positions[:, 1])
    for name, unit in ((DYE, ""), (f"{DYE}_time", "Myr"), ("temperature", "K")):
        np.testing.assert_allclose(
            everything["gas", f"particle_peak_{name}"].to_value(unit), tracers.field(f"peak_{name}")
        )
    np.testing.assert_allclose(everything["gas", "particle_peak_magnetic_y"].to_value("gauss"), GAUSS[1])


def test_paraview_finds_each_tracer_in_its_own_cell(study):
    run = study[1]
    snapshot, image = run.snapshots[-1], read_image(run.path, 1)
    reader = vtkXdmfReader(file_name=str(run.path / "paraview/tracers_gas.xmf"))
    reader.UpdateInformation()
    reader.UpdateTimeStep(snapshot.time)
    probe = vtkProbeFilter(source_data=image, pass_point_arrays=True)
    probed = filtered(reader.GetOutputDataObject(0), probe).GetPointData()
    tracers = snapshot.species["gas"]
    for name in (DYE, "magnetic_z"):
        assert np.array_equal(cell_values(image, name), snapshot.gas[name].ravel("F"))
        assert np.array_equal(
            vtk_to_numpy(probed.GetArray(name)), snapshot.gas[name][hosts(snapshot, tracers.positions)]
        )
    assert np.array_equal(vtk_to_numpy(probed.GetArray(f"peak_{DYE}")), tracers.field(f"peak_{DYE}"))
