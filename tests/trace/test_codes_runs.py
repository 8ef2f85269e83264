"""Real output of other codes, known by its folder alone. tests/data/codes/README.md has the truth about each run."""

import re
import shutil

import numpy as np
import pytest
from codes_aids import OPEN, PERIODIC, WALLS, opened
from other_codes import run_of
from support import cli
from tracing_aids import fingerprint, trace

import itompi
from itompi import InputError
from itompi.trace.sources.codes.enzo import Enzo
from itompi.trace.sources.codes.ramses_particles import listed_in
from itompi.units import Scales

# The code, the boundaries, and a dye with its largest value at the start.
RUNS = {
    "amrvac": ("MPI-AMRVAC", [PERIODIC] * 2, "trc1", 1.0),
    "amrvac_default_geometry": ("MPI-AMRVAC", [PERIODIC] * 2, "trc1", 1.0),
    "athena4_smr": ("Athena 4", [OPEN] * 2, "0", 1.0),
    "athenak": ("AthenaK", [PERIODIC, WALLS], "s_00", 1.0),
    "athenapp_amr": ("Athena++", [PERIODIC] * 2, "r0", 1.0),
    "athenapp_sink": ("Athena++", [PERIODIC] * 2, "r0", 1.0),
    "athenapp_spherical": ("Athena++", [WALLS] * 2, "r0", 1.0),
    "athenapp_stretched": ("Athena++", [OPEN, PERIODIC], "r0", 1.0),
    "athenapp_vtk": ("Athena++", [PERIODIC] * 2, "r0", 1.0),
    "castro": ("Castro", [PERIODIC] * 2, "adv_0", 1.0),
    "castro_state_only": ("Castro", [PERIODIC, WALLS], "adv_0", 1.0),
    "enzo": ("Enzo", [PERIODIC] * 3, "SN_Colour", 0.01295),
    "flash": ("FLASH", [WALLS, PERIODIC], "dye", 1.0),
    "pluto": ("PLUTO", [OPEN, WALLS], "tr1", 1.0),
    "pluto_polar": ("PLUTO", [WALLS, PERIODIC], "tr1", 1.0),
    "pyro": ("pyro", [PERIODIC] * 2, None, None),
    "ramses_mhd": ("RAMSES", [("reflecting", "outflow"), PERIODIC], "metallicity", 1.0),
    "ramses_ranks": ("RAMSES", [PERIODIC, ("reflecting", "outflow"), PERIODIC], "00", 1.0),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_gives_its_boundaries_its_pressure_and_its_dye_as_a_mass_fraction(name):
    code, boundaries, dye, most = RUNS[name]
    source = opened(run_of(name), gamma=5 / 3 if name == "athena4_smr" else None)
    assert (source.code, list(source.domain.boundaries), source.warnings) == (code, boundaries, [])
    first, last = source.read(0), source.read(len(source.times) - 1)
    assert first.fields["pressure"].min() > 0.0 and last.fields["pressure"].min() > 0.0
    assert dye is None or first.fields[f"scalar_{dye}"].max() == pytest.approx(most, rel=0.01)
    if source.domain.is_closed and name != "athenapp_sink":
        # Athena++ itself loses 1e-4 at the spherical wall.
        masses = [state.leaves.volumes @ state.fields["density"] for state in (first, last)]
        assert masses[1] == pytest.approx(masses[0], rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(RUNS) - {"athenapp_sink", "pyro"}))
def test_a_run_is_traced_and_its_dye_stays_with_the_tracers(name, tmp_path):
    """The code may have mixed more than the tracers do, so the origins may be purer than the selection."""
    dye, most = f"scalar_{RUNS[name][2]}", RUNS[name][3]
    before = fingerprint(run_of(name))
    summary, snapshots = trace(
        run_of(name), tmp_path, start="last", end="first", where=f"{dye} > {0.6 * most}", count=4000
    )
    assert fingerprint(run_of(name)) == before
    origins, selection = (snapshots[n].species["traced"].field(dye).mean() / most for n in (0, -1))
    assert origins > selection - 0.1
    assert not [text for text in summary["warnings"] if dye in text]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "last"),
    [
        ("amrvac", "kh_2d0001.dat"), ("athenapp_amr", "cloud.prim.00010.athdf"), ("castro", "plt00032"),
        ("enzo", "DD0002/data0002"), ("flash", "sedov_hdf5_plt_cnt_0001"), ("pancake16", "output_00004"),
        ("ramses_ranks", "output_00002"),
    ],
)  # fmt: skip
def test_yt_finds_the_same_gas_in_the_same_cells(name, last):
    yt = pytest.importorskip("yt")
    source, dataset = opened(run_of(name)), yt.load(run_of(name) / last)
    state, data, domain = source.read(len(source.times) - 1), dataset.all_data(), source.domain
    axes, (low, high) = "xyz"[: domain.dimensions], domain.extent[:, : domain.dimensions]
    shares = [(data["index", a] - dataset.domain_left_edge[n]) / dataset.domain_width[n] for n, a in enumerate(axes)]
    leaves = state.leaves.locate(low + np.transpose(shares) * (high - low))
    assert sorted(leaves) == list(range(len(state.leaves)))
    # yt gives proper values.
    a = 1.0 / (1.0 + source.redshifts[-1]) if source.redshifts else 1.0
    code_units = [float(getattr(dataset, f"{kind}_unit").in_cgs()) for kind in ("length", "time", "mass")]
    # yt's unit of length for RAMSES is the box, where the code's own has `boxlen` in a box.
    code_units[0] /= dataset.parameters["boxlen"] if name == "ramses_ranks" else 1.0
    scales = source.scales or Scales(*code_units, 1)
    fields = {"density": scales.unit(-3, 0, 1) / a**3} | {
        f"velocity_{axis}": a * scales.unit(1, -1, 0) for axis in axes
    }
    fields |= {} if name == "castro" else {"pressure": scales.unit(-1, -2, 1) / a**3}  # yt has none of Castro's
    for ours, factor in fields.items():
        expected = data["gas", "thermal_pressure" if (name, ours) == ("amrvac", "pressure") else ours].in_cgs().d
        np.testing.assert_allclose(state.fields[ours][leaves] * factor, expected, 1e-5, 1e-9 * abs(expected).max())


def test_ramses_on_three_ranks_holds_the_regions_of_its_namelist():
    for name, dye in (("ramses_ranks", "scalar_00"), ("ramses_mhd", "scalar_metallicity")):
        state = opened(run_of(name)).read(0)
        offsets = abs(state.leaves.centres - [1.25, 1.75, 2.75]) / [0.25, 0.75, 0.25]
        is_inside = (offsets[:, : state.leaves.domain.dimensions] < 1.0).all(axis=1)
        expected = {"density": (6.0, 1.0), "velocity_x": (-0.25, 0.5), "pressure": (1.5, 1.5), dye: (1.0, 0.0)}
        if name == "ramses_mhd":
            expected |= {"velocity_z": (0.0, 0.125), "magnetic_x": (0.3, 0.3), "magnetic_z": (0.1, 0.1)}
        assert is_inside.any() and state.leaves.finest_level > 0
        for field, values in expected.items():
            np.testing.assert_allclose(state.fields[field], np.where(is_inside, *values), atol=1e-12, err_msg=field)


@pytest.mark.parametrize(("part", "dye"), [("bin", "s_00"), ("bin/rank_00000000", "r_00"), ("athdf", "s_00")])
def test_athenak_gives_the_gas_that_it_was_given(part, dye):
    """Primitive variables; conserved ones with ghost cells, in a file for each rank; and converted by its script."""
    source = opened(run_of("athenak") / part)
    assert (source.gamma, tuple(source.scales)) == (1.4, (3.0e18, 3.0e13, 2.0e33, 1.27))
    assert (source.domain.boundaries, source.notes, source.is_refined) == ((PERIODIC, WALLS), [], True)
    state = source.read(0)
    x, y, _ = state.leaves.centres.T
    blob = np.exp(-8.0 * (x**2 + (y - 2.4) ** 2))
    expected = {"density": 1.0 + 2.0 * blob, "velocity_x": 0.5, "velocity_z": 0.25, "pressure": 1.5}
    for name, values in (expected | {f"scalar_{dye}": blob}).items():
        np.testing.assert_allclose(state.fields[name], values, rtol=1e-6, err_msg=name)


def test_a_relativistic_run_of_athenak_is_refused(tmp_path):
    for path in (run_of("athenak") / "bin").glob("*hydro_w*"):
        (tmp_path / path.name).write_bytes(re.sub(rb"(special_rel *= *)0", rb"\g<1>1", path.read_bytes()))
    with pytest.raises(InputError, match="special_rel = true, so it stores 4-velocities"):
        opened(tmp_path)


@pytest.mark.parametrize(("name", "count", "mass"), [("ramses_stars", 207, 0.153), ("ramses_sinks", 2, 1.10713987)])
def test_the_stars_and_sinks_of_ramses_hold_what_the_gas_has_lost(name, count, mass):
    found = listed_in(run_of(name), 3)
    assert list(found.ids) == list(range(1, count + 1)) and found.masses.sum() == pytest.approx(mass, rel=1e-8)
    clouds = 4.0 * np.array([[0.36, 0.45, 0.5], [0.68, 0.58, 0.53]])
    assert np.linalg.norm(found.positions[:, None] - clouds, axis=-1).min(axis=1).max() < 0.4


def test_ramses_knows_which_outputs_are_refined():
    assert [output.is_refined for output in opened(run_of("pancake16")).outputs] == [False, True, True]


def test_a_comoving_run_of_ramses_has_the_times_and_velocities_of_zeldovich():
    source = opened(run_of("pancake16"))
    expansion = 1.0 / (1.0 + np.array(source.redshifts))
    np.testing.assert_allclose(source.times, 2.0 / 3.0 * expansion**1.5, rtol=1e-10)
    assert (source.scales.length, source.scales.time) == pytest.approx((64 * 3.0857e24, 3.0857e17), rel=1e-4)
    for number, a in enumerate(expansion):
        fields = source.read(number).fields
        peak = a**-0.5 / (2.0 * np.pi)
        assert abs(fields["velocity_x"] + peak * np.sin(2.0 * np.pi * (fields["scalar_00"] - 0.5))).max() < 0.1 * peak


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_comoving_run_of_enzo_has_the_redshift_and_the_units_that_yt_finds():
    yt = pytest.importorskip("yt")
    path = run_of("enzo_cosmological") / "data0000"
    ours, theirs = Enzo(path), yt.load(path)
    a = 1.0 / (1.0 + ours.redshift)
    assert ours.redshift == pytest.approx(theirs.current_redshift)
    found = [a * ours.scales.length, ours.scales.time, ours.scales.mass]
    found.append(a * ours.factors["velocity"] * ours.scales.unit(1, -1, 0))
    units = [getattr(theirs, f"{name}_unit").in_cgs().d for name in ("length", "time", "mass", "velocity")]
    np.testing.assert_allclose(found, units, rtol=1e-3)
    with pytest.raises(InputError, match="snapshots at two times"):
        opened(path.parent)


def test_the_three_formats_of_pluto_hold_the_same_gas():
    double, *others = (opened(run_of("pluto") / f"*.{kind}").read(1).fields for kind in ("dbl", "dbl.h5", "vtk"))
    for fields in others:
        assert list(fields) == list(double)
        np.testing.assert_allclose(list(fields.values()), list(double.values()), rtol=1e-6, atol=1e-30)
    assert "like data.0000.dbl are traced" in opened(run_of("pluto")).notes[0]


def test_castro_gives_its_gamma_and_a_pressure_from_its_energy():
    """Its job_info has γ to six digits."""
    source = opened(run_of("castro"), fields="rho_e")
    fields = source.read(1).fields
    np.testing.assert_allclose(fields["pressure"], (source.gamma - 1.0) * fields["rho_e"], rtol=1e-5)
    np.testing.assert_allclose(opened(run_of("castro_state_only")).read(0).fields["pressure"], 10.0, rtol=1e-4)


def test_a_trace_says_what_it_left_out_and_what_it_guessed():
    notes = " ".join(opened(run_of("athena4_smr")).notes)
    for said in ("left out: total_energy", "do not tell γ, so there is no pressure", "x is open, and y is open"):
        assert said in notes
    assert "left out: rho_X" in opened(run_of("castro")).notes[0]
    species = opened(run_of("castro"), scalars="rho_X")
    np.testing.assert_allclose(species.read(1).fields["scalar_rho_X"], 1.0)
    assert species.notes == ["The dye rho_X is taken to be a density; if not, write rho_X:fraction."]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_an_input_file_beside_the_outputs_replaces_the_guesses(tmp_path, encoding):
    run = shutil.copytree(run_of("athenapp_vtk"), tmp_path / "run")
    settings = "<problem>\ngamma = 9\n<mesh>\nnx1 = 64 # cells\nnx2=32\nix1_bc = user\nox1_bc = outflow\n"
    settings += "ix2_bc = reflecting\nox2_bc = reflecting\n<meshblock>\nnx1 = 32\n<hydro>\ngamma = 1.4\n"
    (run / "athinput.cloud").write_text(settings, encoding, newline="\r\n")
    source = opened(run)
    assert (source.gamma, source.domain.boundaries) == (1.4, (OPEN, WALLS))


@pytest.mark.parametrize(
    ("name", "member"),
    [
        ("amrvac", "kh_2d0001.dat"), ("athena4_smr", "lev1/cloud-lev1.0010.vtk"),
        ("athenapp_vtk", "cloud.block1.out3.00009.vtk"), ("castro", "plt00032/Level_1/Cell_D_00000"),
        ("enzo", "DD0002/data0002.cpu0000"), ("flash", "sedov_hdf5_plt_cnt_0001"), ("pluto_polar", "data.0002.vtk"),
        ("pyro", "kh_0016.h5"), ("ramses_ranks", "output_00002/hydro_00002.out00002"),
    ],
)  # fmt: skip
def test_a_file_that_is_cut_short_is_refused_before_any_work(tmp_path, name, member):
    path = shutil.copytree(run_of(name), tmp_path / name) / member
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 9 // 10])
    with pytest.raises(InputError, match=f"{path.name.removesuffix('.cpu0000')} is cut short"):
        opened(tmp_path / name)


def test_a_missing_block_is_noticed(tmp_path):
    run = shutil.copytree(run_of("athenapp_vtk"), tmp_path / "run")
    (run / "cloud.block1.out3.00009.vtk").unlink()
    with pytest.raises(InputError, match="the root grid changes"):
        opened(run)


@pytest.mark.slow
def test_a_box_that_cuts_through_the_gas_raises_no_false_alarm(tmp_path):
    for name in ("athenapp_vtk", "athenapp_amr"):
        summary, _ = trace(run_of(name), tmp_path / name, box="x=-0.1:0.4,y=0:0.3", count=2000)
        assert not [warning for warning in summary["warnings"] if "not conserved" in warning]


@pytest.mark.slow
def test_the_trace_and_the_report_of_another_code_are_its_own(tmp_path):
    done = cli("trace", run_of("enzo"), "--output", tmp_path, "--count", 2000, "--field", "totalenergy", "--report")
    assert "Parsing" not in done.stderr and "yt :" not in done.stderr and len(done.stderr.splitlines()) < 20
    assert itompi.load(tmp_path).species["traced"].field("totalenergy").min() > 0.0
    (page,) = tmp_path.rglob("*.html")
    text = page.read_text().lower()
    assert "enzo" in text and "riemann" not in text and "reconstruction" not in text
