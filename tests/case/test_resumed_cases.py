"""The case that a run goes on with."""

import re
import tomllib

import pytest
import tomli_w

import itompi
from itompi.case.case import recorded_case, refuse_changed_physics, resumed_case

UNITS = {"length": "kpc", "time": "Myr", "mass": "Msun"}


def resumed(earlier, now, source="sod"):
    return resumed_case(itompi.Case.load(source, now), itompi.Case.load(source, earlier).to_toml())[0]


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("gas.cfl", 0.5),
        ("seed", 2),
        ("tracers.gas.per_cell", 3),
        ("tracers.gas.count", 3),
        ("tracers.gas.paths", [1, 2]),
        ("tracers.gas", None),
        ("initial.left", [2, 0, 1]),
        ("initial.problem", "uniform"),
        ("grid.origin", [1]),
        ("scalars.new", {"region": {"shape": "sheet", "axis": "x", "position": 0.5}}),
        ("units", UNITS),
    ],
)
def test_only_physics_blocks_a_resume(key, value):
    free = {"time.end": 9, "output.interval": 1, "parallel.balance_every": 0}
    assert resumed({}, free) == itompi.Case.load("sod", free)
    with pytest.raises(itompi.InputError, match=f"another {re.escape(key)}"):
        resumed({}, {key: value})


def test_a_default_is_refused_if_it_is_given_and_replaced_if_it_is_not():
    assert resumed({"gas.cfl": 0.3}, {}).gas.cfl == 0.3
    with pytest.raises(itompi.InputError, match=r"gas.cfl: it was 0.3 and is now 0.8"):
        resumed({"gas.cfl": 0.3}, {"gas.cfl": 0.8})
    with pytest.raises(itompi.InputError, match=r"gas.cfl"):
        refuse_changed_physics(itompi.Case.load("sod"), itompi.Case.load("sod", {"gas.cfl": 0.3}).to_toml())


def test_a_default_does_not_clash_with_the_alternative_that_was_given():
    earlier = {"tracers.a": {"count": 7, "paths": [1, 2]}, "driving.power": 2.0, "gas.eos": "isothermal"}
    assert resumed(earlier, {"tracers.a": {"paths": {}}}, {}) == itompi.Case.load({}, earlier)
    with pytest.raises(itompi.InputError, match=r"another driving.mach"):
        resumed(earlier, {"driving.mach": 2.0, "gas.eos": "isothermal"}, {})


def test_the_end_of_the_driving_may_move_while_it_lies_ahead():
    def moved(old, new):
        earlier, now = (itompi.Case.load("driven-turbulence", {"driving.end": end}) for end in (old, new))
        return resumed_case(now, earlier.to_toml(), time=1.0)[0].driving.end

    assert [moved(None, 1.0), moved(2.0, 3.0), moved(2.0, None), moved(0.5, 0.5)] == [1.0, 3.0, None, 0.5]
    for old, new in ((None, 0.5), (0.5, 2.0)):
        with pytest.raises(itompi.InputError, match=r"driving.end: .*before t = 1.0"):
            moved(old, new)


def test_limits_belong_to_one_job_and_the_schedule_to_the_run():
    limits = {"time.max_steps": 3, "time.wall_limit": 60, "time.min_dt": 1e-9}
    schedule = {"time.end": 5.0, "output.interval": 0.5, "output.exact_times": False}
    assert resumed(limits | schedule, {}, {}) == itompi.Case.load({}, schedule)
    assert resumed(schedule, {"output.interval": None}, {}).output.interval is None


def test_input_files_may_move_with_their_run():
    assert (
        resumed({"tracers.gas.positions": "/a/p.csv"}, {"tracers.gas.positions": "/b/p.csv"}).tracers["gas"].positions
        == "/b/p.csv"
    )
    with pytest.raises(itompi.InputError, match=r"it was p.csv and is now q.csv"):
        resumed({"tracers.gas.positions": "/a/p.csv"}, {"tracers.gas.positions": "/a/q.csv"})


def test_units_may_be_spelled_another_way():
    case = resumed({"units": UNITS}, {"units": UNITS | {"length": "1000 pc"}, "time.end": "1 Gyr"})
    assert (case.units.length, case.time.end) == ("kpc", 1000)
    with pytest.raises(itompi.InputError, match=r"another units.length"):
        resumed({"units": UNITS}, {"units": UNITS | {"length": "pc"}})


def test_a_copy_with_other_physics_is_refused():
    case = itompi.Case.load("sod")
    with pytest.raises(itompi.InputError, match=r"another gas.cfl"):
        resumed_case(case.model_copy(update={"gas": case.gas.model_copy(update={"cfl": 0.1})}), case.to_toml())


@pytest.mark.parametrize("scheme", [("minmod", "hll"), ("moncen", "llf"), ("constant", "hllc")])
def test_a_case_of_version_1_has_no_dual_energy_whatever_its_scheme(scheme):
    case = itompi.Case.load("sod", {"gas.reconstruction": scheme[0], "gas.riemann": scheme[1]})
    tables = tomllib.loads(case.to_toml())
    assert tables["gas"].pop("dual_energy") is True
    del tables["grid"]["origin"], tables["gas"]["magnetic"], tables["output"]["exact_times"]
    assert recorded_case(tomli_w.dumps(tables)).gas.dual_energy is False
    assert resumed_case(case, tomli_w.dumps(tables))[0].gas.dual_energy is False
