import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import simulate
from tubes import LAYOUTS, PAPERS, centres, profile, run_tube

import itompi

pytestmark = pytest.mark.filterwarnings("ignore:With this scheme")
BALL = {"region": {"shape": "sphere", "center": [0.5] * 3, "radius": 0.3}}


def dye_mass(simulation, name):
    return (simulation.field("density") * simulation.field(f"scalar_{name}")).sum()


def test_a_dye_converges_at_second_order_across_a_grid_of_unequal_cells():
    def dyed(x, y, z):
        pattern = 0.5 + 0.4 * np.sin(2 * np.pi * (x + y + z))
        moving = {"velocity_x": 1.0, "velocity_y": -2.0, "velocity_z": 3.0, "pressure": 0.1}
        return {"density": 1 + 0.3 * np.cos(2 * np.pi * (x + y + z)), "scalar_a": pattern, **moving}

    errors = []
    for n in (12, 24):
        cells = [n, 2 * n, 3 * n]
        simulation = simulate({"grid": {"cells": cells}, "scalars": {"a": {}}, "time": {"end": 0.5}}, initial=dyed)
        errors.append(abs(simulation.field("scalar_a") - dyed(*np.ix_(*map(centres, cells)))["scalar_a"]).mean())
    assert np.log2(errors[0] / errors[1]) > 1.8


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_a_dye_stays_with_the_gas_that_it_marks(layout):
    def sod(x):
        return {"density": np.where(x < 0.5, 1, 0.125), "pressure": np.where(x < 0.5, 1, 0.1), "scalar_a": x < 0.5}

    dye = profile(run_tube(sod, layout, 200, 0.2, {"gamma": 1.4}, scalars={"a": {}}), "scalar_a", layout)
    assert (dye > 0.5).mean() == pytest.approx(0.5 + 0.92745 * 0.2, abs=1 / 200)
    assert ((dye > 0.05) & (dye < 0.95)).sum() <= 6


@pytest.mark.parametrize(
    "gas", [{"gamma": 1.0001}, {"gamma": 1.0001, **PAPERS}, {"eos": "isothermal", **PAPERS}, {}], ids=str
)
def test_in_mach_15_turbulence_dyes_are_conserved_and_within_their_bounds_at_every_step(gas):
    boxes = {"half": [0.5, 1, 1], "rod": [0.2, 0.2, 1]}
    dyes = {name: {"region": {"shape": "box", "low": [0, 0, 0], "high": high}} for name, high in boxes.items()}
    case = {"grid": {"cells": [24] * 3}, "gas": gas, "scalars": dyes | {"ball": BALL}, "time": {"end": 0.1}}
    simulation = itompi.Simulation(itompi.Case.load(case))
    masses = {name: dye_mass(simulation, name) for name in case["scalars"]}
    while not simulation.finished:
        simulation.step()
        assert max(abs(simulation.field(f"scalar_{name}") - 0.5).max() for name in masses) < 0.51
    assert {name: dye_mass(simulation, name) for name in masses} == pytest.approx(masses, rel=1e-13)


@settings(max_examples=15)
@given(
    cells=st.lists(st.sampled_from([2, 5, 9, 27]), min_size=1, max_size=3),
    boundaries=st.sampled_from(["periodic", "reflecting"]),
    seed=st.integers(0, 99),
)
def test_on_any_rough_flow_a_dye_is_conserved_bounded_and_passive(cells, boundaries, seed):
    noise = np.random.default_rng(seed).uniform(-1, 1, (6, *(*cells, 1, 1)[:3]))
    gas = {"density": 30 ** noise[0], "pressure": 30 ** noise[0]}
    gas |= {f"velocity_{axis}": 10 * speed for axis, speed in zip("xyz", noise[1:], strict=False)}
    dyes = {"a": noise[4] > 0, "b": 1e-20 * (3 + noise[5]), "uniform": 0.3}

    def run(*names, **options):
        case = {"grid": {"cells": cells, "boundaries": boundaries}, "gas": options, "time": {"max_steps": 6}}
        fields = gas | {f"scalar_{name}": dyes[name] for name in names}
        return simulate(case | {"scalars": {name: {} for name in names}}, initial=lambda x, y, z: fields)

    plain, alone, together = run(), run("b"), run("a", "b", "uniform", sgs=True)
    assert np.array_equal(plain.field("pressure"), together.field("pressure"))
    assert np.array_equal(alone.field("scalar_b"), together.field("scalar_b"))
    np.testing.assert_allclose(together.field("scalar_uniform"), 0.3, rtol=1e-9)
    for name in "ab":
        start, end = dyes[name].astype(float), together.field(f"scalar_{name}")
        assert dye_mass(together, name) == pytest.approx((gas["density"] * start).sum(), rel=1e-12, abs=0)
        slack = 0.01 * np.ptp(start) + 1e-9 * start.max()
        assert start.min() - slack <= end.min() <= end.max() <= start.max() + slack


@pytest.mark.parametrize(
    ("dye", "cause"),
    [
        ({}, "give it a region, or scalar_a"),
        ({"region": {"shape": "sphere", "center": [0.5, 0.5], "radius": 0.01}}, "no cell has its centre there"),
    ],
)
def test_a_dye_that_would_mark_nothing_is_refused(dye, cause):
    with pytest.raises(itompi.InputError, match=cause):
        simulate({"grid": {"cells": [8, 8]}, "scalars": {"a": dye}})


def test_a_dye_that_the_case_does_not_list_is_refused():
    with pytest.raises(itompi.InputError, match=r"needs a table \[scalars.a\]"):
        simulate({"grid": {"cells": [8]}}, initial=lambda x, y, z: {"density": 1, "pressure": 1, "scalar_a": 1})
