"""Warnings about what a case asks for and its run does not give."""

from collections.abc import Iterator

from itompi.run.system import System
from itompi.tracers.inflow import has_open_faces


def doubts_at_start(system: System) -> Iterator[str]:
    gas, problem = system.case.gas, system.case.initial
    if gas.eos == "ideal" and gas.sound_speed != type(gas).model_fields["sound_speed"].default:
        yield (
            "gas.sound_speed is not used: ideal gas has the sound speed of its initial pressure and density. "
            'Set those, or gas.eos = "isothermal".'
        )
    for key, field in type(problem).model_fields.items():
        if gas.eos == "isothermal" and key in ("pressure", "temperature") and getattr(problem, key) != field.default:
            yield f"initial.{key} is not used: in isothermal gas it follows from gas.sound_speed."
    if gas.magnetic and system.gas.diagnostics()["magnetic_energy"] == 0.0:
        yield (
            "gas.magnetic is true, but the field is zero everywhere and will stay so. Set initial.magnetic, "
            "or give magnetic_x, _y and _z or a vector potential in the initial condition."
        )


def doubts_about_unrecorded_steps(system: System, steps: int) -> Iterator[str]:
    """For a run whose outputs begin `steps` steps late."""
    if steps and system.populations and has_open_faces(system.slabs.mesh):
        yield (
            f"step() took {steps} step(s) before run(), and records nothing: the files of exits may lack tracers that "
            "left in them. To act between steps, pass callbacks to run()."
        )


def doubts_at_end(system: System) -> Iterator[str]:
    for population in system.populations:
        species, key = population.species, f"tracers.{population.name}"
        if not population.batches:
            yield f"{key} has no tracers: the run ended before its start_time, {species.start_time:g}."
        elif not population.next_id and (species.region or species.min_density):
            yield f"{key} has no tracers: its region and min_density left nothing to seed."
        elif (unknown := population.watched_ids[population.watched_ids >= population.next_id]).size:
            yield (
                f"{key}.paths names {unknown.size} id(s), from {unknown[0]} on, that no tracer has had, so their "
                f"paths are NaN. Ids run from 0 to {population.next_id - 1}."
            )
