"""Every example, at a small size."""

import re

import pytest
from matplotlib.image import imread
from support import ROOT, python


def numbers_from(name, cells, picture, directory):
    output = python(ROOT / f"examples/{name}.py", cells, cwd=directory, MPLBACKEND="agg").stdout
    assert imread(directory / picture).std() > 0.05
    return output, [float(number) for number in re.findall(r"\d+\.?\d*", output.splitlines()[-1])]


def test_no_example_is_left_out():
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    examples = [path.stem for path in (ROOT / "examples").glob("*.py")]
    assert examples and not [name for name in examples if not re.search(rf'["/]{name}[".]', tests)]


@pytest.mark.slow
def test_densest_gas(tmp_path):
    _, (tracers, density) = numbers_from("densest_gas", 16, "densest-gas/origins.png", tmp_path)
    assert density > 3
    assert tracers > 0.5 * 4 * density * 0.001 * 16**3


@pytest.mark.slow
def test_parcel_histories(tmp_path):
    _, (left, stayed, peak) = numbers_from("parcel_histories", 24, "cloud/histories.png", tmp_path)
    assert left + stayed == 5000
    assert left > 0
    assert peak > 0.6


@pytest.mark.slow
def test_load_in_yt(tmp_path):
    assert numbers_from("load_in_yt", 8, "for-yt/density.png", tmp_path)[1] == [1.0]


@pytest.mark.slow
def test_our_tracers_follow_the_gas_of_pyro2(tmp_path):
    output, _ = numbers_from("pyro2_coupling", 24, "pyro2-tracers.png", tmp_path)
    chi = {method: float(value) for method, value in re.findall(r"(\w+): chi\^2 per cell (\S+)", output)}
    poisson = 1 + 4 * (2 / 24**2) ** 0.5
    assert chi["flux"] < poisson
    assert chi["ito3"] < poisson


@pytest.mark.slow
def test_driven_density_pdf(tmp_path):
    output, _ = numbers_from("driven_density_pdf", 12, "density-pdf.png", tmp_path)
    variances = [float(line.split()[3]) for line in output.splitlines()[1:]]
    assert variances[0] < variances[1] < variances[3] > variances[2] > variances[0]


@pytest.mark.slow
def test_the_time_that_cold_gas_was_warm_does_not_depend_on_the_stride(tmp_path):
    output, _ = numbers_from("cold_gas_warm_time", 48, "warm-time/warm_time.png", tmp_path)
    means = [float(mean) for mean in re.findall(r"warm for (\S+) Myr", output)]
    # 9,500 tracers with a spread of 1.2 Myr give each mean an error of 0.012 Myr.
    assert len(means) == 3 and min(means) > 0.5 and max(means) - min(means) < 4 * 0.012 * 2**0.5
