import json
import re
import shutil
import signal
import time

import psutil
import pytest
import small_runs as small
from small_runs import CASE, contents, run, stopped_run, summary, unbroken
from support import DATA, METHODS, TIMEOUT, assert_same_results, cli, datasets

import itompi


@pytest.mark.launches
@pytest.mark.slow
def test_a_run_goes_on_through_other_numbers_of_ranks_and_threads(tmp_path):
    small.script("from small_runs import stopped_run; stopped_run(sys.argv[1], 4)", tmp_path, ranks=2)
    stopped_run(tmp_path, 7, resume=True, threads=2)
    cli("run", CASE, "--output", tmp_path, "--resume", ranks=3)
    ending = summary(tmp_path)
    assert (ending["status"], ending["first_step"], ending["ranks"], ending["time"]) == (
        "finished",
        7,
        3,
        0.09,
    )
    assert_same_results(tmp_path, unbroken())


@pytest.mark.slow
def test_every_method_the_driving_and_the_subgrid_energy_resume_exactly(tmp_path):
    settings = {"grid.boundaries": "periodic", "driving.mach": 3.0, "tracers.gas.paths.every": 3}
    settings |= {f"tracers.{method}": {"method": method, "per_cell": 2} for method in METHODS}
    run(tmp_path / "whole", settings)
    stopped_run(tmp_path / "broken", 5, settings)
    assert run(tmp_path / "broken", settings, resume=True)["time"] == 0.09
    assert_same_results(tmp_path / "broken", tmp_path / "whole")


@pytest.mark.slow
def test_the_wall_limit_stops_a_run_but_only_after_a_step(tmp_path):
    limited = {"time.wall_limit": 1e-6}
    for step in range(1, summary(unbroken())["steps"]):
        ending = run(tmp_path, limited, resume=True)
        assert (ending["status"], ending["reason"], ending["steps"]) == ("stopped", "time.wall_limit", step)
    assert run(tmp_path, limited, resume=True)["status"] == "finished"
    assert_same_results(tmp_path, unbroken())


def test_a_finished_run_can_be_extended(tmp_path):
    run(tmp_path, {"time.end": 0.06})
    assert run(tmp_path, resume=True)["first_step"] > 0
    assert_same_results(tmp_path, unbroken())
    series = json.loads((tmp_path / "paraview/grid.vtkhdf.series").read_text())
    assert [file["time"] for file in series["files"]] == [0.0, 0.03, 0.06, 0.09]


def test_resuming_a_finished_run_changes_nothing(tmp_path):
    first = run(tmp_path)
    before = contents(tmp_path)
    assert run(tmp_path, resume=True) == first
    assert contents(tmp_path) == before


def test_a_simulation_that_was_stopped_can_be_run_again(tmp_path):
    simulation = itompi.Simulation(small.case(tmp_path))
    stop = small.at_step(3, lambda _: signal.raise_signal(signal.SIGTERM))
    assert simulation.run(callbacks=stop, quiet=True)["reason"] == "SIGTERM"
    assert simulation.run(quiet=True)["status"] == "finished"
    assert_same_results(tmp_path, unbroken())


def test_species_may_be_listed_in_another_order(tmp_path):
    stopped_run(tmp_path, 5)
    case = small.case(tmp_path)
    reordered = case.model_copy(update={"tracers": dict(reversed(case.tracers.items()))})
    itompi.Simulation(reordered, resume=True).run(quiet=True)
    assert_same_results(tmp_path, unbroken())


@pytest.mark.parametrize(
    ("key", "value"),
    [("gas.cfl", 0.4), ("seed", 2), ("grid.cells", [12, 6, 5]), ("tracers.gas.method", "ito2")],
)
def test_changed_physics_is_refused_by_name(tmp_path, key, value):
    stopped_run(tmp_path, 2)
    before = contents(tmp_path)
    with pytest.raises(itompi.InputError, match=f"another {re.escape(key)}:"):
        run(tmp_path, {key: value}, resume=True)
    assert contents(tmp_path) == before


def test_what_the_case_leaves_out_comes_from_the_checkpoint(tmp_path, capsys):
    stopped_run(tmp_path, 5)
    bare = itompi.Case.load({"output": {"directory": tmp_path}})
    assert itompi.Simulation(bare, resume=True).run()["first_step"] == 5
    assert_same_results(tmp_path, unbroken())
    assert re.search(r"Kept from the earlier run.*gas.gamma = 1.4.*\[tracers.dye\]", capsys.readouterr().out)


def test_a_run_killed_before_its_first_checkpoint_also_fills_in_the_case(tmp_path):
    stopped_run(tmp_path, 2)
    (tmp_path / "checkpoint.h5").unlink()
    assert run(tmp_path, {"gas.gamma": None}, resume=True)["first_step"] == 0
    assert_same_results(tmp_path, unbroken())


def test_a_limit_that_is_left_out_is_lifted(tmp_path):
    assert run(tmp_path, {"time.wall_limit": 1e-6, "time.max_steps": 3})["steps"] == 1
    assert run(tmp_path, resume=True)["status"] == "finished"
    assert_same_results(tmp_path, unbroken())


@pytest.mark.parametrize("name", ["plain", "sgs", "driven"])
def test_a_version_1_run_keeps_its_scheme(tmp_path, name):
    old = shutil.copytree(DATA / "format_1" / name, tmp_path / name)
    gas = itompi.Simulation(itompi.Case.load(old / "case.toml", {"output.directory": old}), resume=True).case.gas
    assert (gas.reconstruction, gas.riemann, gas.dual_energy) == ("moncen", "hllc", False)


def test_a_species_that_is_added_is_seeded_then_and_changes_nothing_else(tmp_path):
    stopped_run(tmp_path, 5)
    run(tmp_path, {"tracers.late": {"method": "ito3", "count": 50}}, resume=True)
    ours, theirs = (datasets(run / "snapshot_00003.h5") for run in (tmp_path, unbroken()))
    assert all(ours[name].tobytes() == theirs[name].tobytes() for name in theirs)
    assert len(ours["late/particle_index"]) > 0


def test_ctrl_c_writes_a_checkpoint_and_is_then_raised(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, callbacks=small.at_step(4, lambda _: signal.raise_signal(signal.SIGINT)))
    assert (summary(tmp_path)["status"], summary(tmp_path)["reason"]) == ("stopped", "SIGINT")
    assert run(tmp_path, resume=True)["first_step"] == 4
    assert_same_results(tmp_path, unbroken())


@pytest.mark.slow
@pytest.mark.launches
def test_ctrl_c_on_one_rank_is_raised_on_all(tmp_path):
    source = """
import signal
try:
    run(sys.argv[1], callbacks=at_step(4, lambda _: rank == 1 and signal.raise_signal(signal.SIGINT)))
except KeyboardInterrupt:
    print("interrupted")
"""
    assert small.script(source, tmp_path, ranks=2).stdout.count("interrupted") == 2
    assert (summary(tmp_path)["status"], summary(tmp_path)["steps"]) == ("stopped", 4)


@pytest.mark.parametrize(("interval", "is_written"), [(1e-6, True), ("10:00:00", False)])
def test_checkpoints_follow_the_wall_clock(tmp_path, interval, is_written):
    seen = []
    look = small.at_step(3, lambda _: seen.append((tmp_path / "checkpoint.h5").exists()))
    run(tmp_path, {"output.checkpoint_interval": interval}, callbacks=look)
    assert seen == [is_written]
    assert datasets(tmp_path / "checkpoint.h5")["gas/density"].shape[0] == 10


def assert_stopped_and_resumes(process, directory, number):
    output = process.communicate(timeout=TIMEOUT)[0]
    assert process.returncode == 75, output
    assert f"Stopped by {number.name}; --resume" in output
    steps = summary(directory / "broken")["steps"] + 3
    small.run_as_far_as(directory / "broken", steps, resume=True)
    small.run_as_far_as(directory / "whole", steps)
    assert summary(directory / "broken")["first_step"] == steps - 3
    assert_same_results(directory / "broken", directory / "whole")


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGTERM, signal.SIGINT], ids=lambda n: n.name)
@pytest.mark.slow
def test_a_signal_gives_a_checkpoint_and_status_75(tmp_path, number):
    with small.endless_run(tmp_path / "broken") as process:
        process.send_signal(number)
        assert_stopped_and_resumes(process, tmp_path, number)


@pytest.mark.launches
@pytest.mark.slow
def test_the_launcher_passes_a_signal_on(tmp_path):
    with small.endless_run(tmp_path / "broken", ranks=2) as process:
        process.send_signal(signal.SIGUSR1)
        assert_stopped_and_resumes(process, tmp_path, signal.SIGUSR1)


@pytest.mark.slow
@pytest.mark.launches
def test_a_signal_to_one_rank_stops_all(tmp_path):
    with small.endless_run(tmp_path / "broken", ranks=2) as process:
        family = psutil.Process(process.pid).children(recursive=True)
        variables = ("PMI_RANK", "OMPI_COMM_WORLD_RANK")
        [second] = [child for child in family if "1" in map(child.environ().get, variables)]
        second.send_signal(signal.SIGTERM)
        assert_stopped_and_resumes(process, tmp_path, signal.SIGTERM)


def test_a_second_ctrl_c_ends_the_run_at_once_and_handlers_are_put_back(tmp_path):
    def insist(simulation):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)  # the launcher's echo of the first
        reached.append(True)
        time.sleep(1.1)
        signal.raise_signal(signal.SIGINT)

    reached, handler = [], signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, callbacks=[insist])
    assert reached
    assert summary(tmp_path)["status"] == "failed"
    assert signal.getsignal(signal.SIGINT) is handler
