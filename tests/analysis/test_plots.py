"""Pictures on the user's own axis."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib import font_manager
from matplotlib.figure import Figure
from painted_runs import snapshot
from PIL import Image
from synthetic_files import centres, tracers

from itompi import InputError, analysis, load
from itompi.analysis import figures
from itompi.analysis.figures import lettering
from itompi.analysis.labels import code_unit, energy_quantity, field_quantity
from itompi.units import Scales

# Matplotlib warns of each letter that it draws as a box.
pytestmark = pytest.mark.filterwarnings("error")

PARSEC, MEGAYEAR, SUN = 3.0856775814913674e18, 3.15576e13, 1.98841e33


def drawn(ax):
    ax.figure.savefig(io.BytesIO(), format="png", dpi=30)
    return ax


def test_a_map_is_upright_in_the_boxs_coordinates_and_units(tmp_path):
    density = np.ones((6, 2))
    density[5, 0] = 3
    only = snapshot(tmp_path, 0, density, size=[30, 10], origin=[-10, 5], units=Scales(PARSEC, MEGAYEAR, SUN, 0.6))
    figure = Figure()
    mine, other = figure.subplots(2)
    assert analysis.plot(analysis.gas_map(only), mine) is mine
    assert (figure.axes, other.has_data()) == ([mine, other], False)
    assert (mine.get_xlim(), mine.get_ylim(), mine.get_xlabel()) == ((-10, 20), (5, 15), "x [pc]")
    assert mine.get_title() == "t = 0 Myr"
    x, y = mine.transData.transform((18, 6))
    pointer = matplotlib.backend_bases.MouseEvent("motion_notify_event", figure.canvas, x, y)
    assert mine.images[0].get_cursor_data(pointer) == pytest.approx(3 * 6.768e-23, rel=1e-3, abs=0)


def test_units_agree_with_unyt():
    import unyt

    scales = Scales(100 * PARSEC, 3 * MEGAYEAR, 1e4 * SUN, 0.6)
    length, time, mass = 100 * unyt.pc, 3 * unyt.Myr, 1e4 * unyt.Msun
    expected = {
        "density": (mass / length**3).to("g/cm**3"),
        "velocity_y": (length / time).to("km/s"),
        "pressure": (mass / length / time**2).to("erg/cm**3"),
        "sgs_energy": (length**2 / time**2).to("erg/g"),
        "magnetic_x": np.sqrt(4 * np.pi * (mass / length / time**2).to_value("erg/cm**3")),
    }
    for name, value in expected.items():
        assert field_quantity(name, scales).factor == pytest.approx(float(value), rel=1e-4, abs=0)
    assert code_unit("x", "length", scales).label == "x [100 pc]"
    assert code_unit("t", "time", scales).text(0.5) == "1.5 Myr"
    assert code_unit("x", "length", scales).text(2, 0.5) == "200 × 50 pc"
    assert energy_quantity(scales).factor == pytest.approx((mass * length**2 / time**2).to_value("erg"), rel=1e-4)
    for others in ("magnetic_pressure", "velocity_dispersion", "energy", "divergence_b"):
        assert field_quantity(others, scales, True)[1:3] == ("", 1.0)


@pytest.mark.parametrize("cells", [(8,), (8, 1), (4, 3, 2)])
def test_every_picture_draws_a_name_as_typed(tmp_path, cells):
    name = "_$x^$ <b>"
    for number in (0, 1):
        species = {name: tracers(centres(cells), follows_all_gas=False)}
        fields = {f"scalar_{name}": 0.0, "magnetic_x": 1.0, "magnetic_y": 0.5, "magnetic_z": 0.0}
        last = snapshot(tmp_path, number, np.ones(cells), species, fields=fields)
    pictures = [
        analysis.gas_map(last, f"scalar_{name}"),
        analysis.share_map(last, name),
        analysis.origin_map(last, name),
        analysis.mixing_map(last, name),
        analysis.gas_map(last, "magnetic_strength"),
    ]
    if len(cells) == 1:
        pictures += [analysis.region_shares(tmp_path), analysis.phase_diagram(last)]
    for picture, ax in zip(pictures, Figure().subplots(len(pictures)), strict=True):
        analysis.plot(picture, ax)
    texts = [text.get_text().replace(r"\$", "$") for text in drawn(ax).figure.findobj(matplotlib.text.Text)]
    assert sum(name in text for text in texts) >= 2


def test_a_movie_saves_a_frame_for_each_snapshot(tmp_path):
    for number in range(3):
        snapshot(tmp_path, number, np.roll([[1.0, 1], [1, 1], [5, 5]], number, 0))
    ax = Figure().subplots()
    analysis.plot(analysis.movie(tmp_path), ax).save(tmp_path / "run.gif", writer="pillow", dpi=20)
    with Image.open(tmp_path / "run.gif") as movie:
        assert movie.n_frames == 3
    assert ax.images[0].get_array().tolist() == load(tmp_path).gas["density"][..., 0].T.tolist()


def test_only_pictures_and_axes_are_taken(tmp_path):
    with pytest.raises(InputError, match="not a ndarray"):
        analysis.plot(np.ones((2, 2)), Figure().subplots())
    with pytest.raises(InputError, match="one matplotlib axis"):
        analysis.plot(analysis.gas_map(snapshot(tmp_path, 0, np.ones(2))), Figure().subplots(2))


def label_of(name, tmp_path):
    style = figures.species_styles({name: "flux"})[name]
    figure = figures.chi_squared_history({style: (np.arange(2), np.ones(2))})
    figures.save(figure, tmp_path / "figure.png")
    return figure.legends[0].get_texts()[0].get_text()


def test_cjk_names_are_drawn_in_a_font_that_has_them(tmp_path):
    if not any("CJK" in path for path in font_manager.findSystemFonts()):
        pytest.skip("no CJK font is installed")
    assert label_of("分子雲 ガス 구름", tmp_path) == "分子雲 ガス 구름"
    dye = analysis.gas_map(snapshot(tmp_path, 0, np.ones(2), fields={"scalar_雲": 1.0}), "scalar_雲")
    assert drawn(analysis.plot(dye, Figure().subplots())).get_ylabel() == "Dye 雲"


def test_names_stay_text_in_figures_and_settings_are_left_alone(tmp_path):
    name = '_<i>$x^$ & "αé"'  # matplotlib's own font has these letters
    with matplotlib.rc_context({"text.usetex": True}):
        label = label_of(name, tmp_path)  # "$x^$" would not parse as mathematics
        assert matplotlib.rcParams["text.usetex"]
    assert name in label.replace(r"\$", "$")


def test_a_letter_that_no_font_has_is_spelled_out(tmp_path, monkeypatch):
    monkeypatch.setattr(lettering, "_family_with", lambda letter: None)
    assert label_of("雲é", tmp_path) == "<U+96F2>é"


@pytest.mark.parametrize(
    ("value", "text"), [(0, "0"), (-0.25, "−0.25"), (9999, "10000"), (1e-24, "10⁻²⁴"), (-2.5e18, "−2.5×10¹⁸")]
)
def test_numbers_in_unicode(value, text):
    assert lettering.number_text(value) == text
