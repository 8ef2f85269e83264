"""Case files: their keys, their reading and their checks. Nothing here compiles or starts MPI."""
