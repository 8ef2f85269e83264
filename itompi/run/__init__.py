"""What surrounds the physics of a run: its directory, schedule, output, signals and progress."""
