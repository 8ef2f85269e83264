"""Formats that cannot be traced, and the way forward from each."""

from itompi.errors import InputError
from itompi.io.sniffing import format_starting
from itompi.trace.sources.codes.array_files import is_array_file
from itompi.trace.sources.probe import Probe

_ARRAYS = "save time, density and velocity_x, _y, _z in an .npz file for each snapshot (docs/codes.md)"
_PARTICLES = "holds particles and no grid. Only grid codes are traced; particles can be followed by their ids"
_PACKED = ("gzip", "bzip2", "xz", "Zstandard", "zip")
_BY_START = {
    b"CheckPointVersion": "is a checkpoint of AMReX; name the plotfiles",
}
_BY_SUFFIX = {
    ".rst": "is a restart file of Athena; write outputs with file_type = hdf5 or vtk",
    ".tab": f"is a table of text; write outputs as HDF5 or VTK, or {_ARRAYS}",
    ".xmf": "is an XDMF description; name the HDF5 files that it describes",
    ".xdmf": "is an XDMF description; name the HDF5 files that it describes",
    ".bp": f"is in the ADIOS format; read it with adios2, and {_ARRAYS}",
    ".silo": f"is in the Silo format; export it from VisIt, and {_ARRAYS}",
    ".zarr": "is in the Zarr format; in Python, pass xarray.open_zarr(...) to itompi.trace",
    ".tar": "is a tar archive; unpack it first",
    **dict.fromkeys(
        (".vtu", ".vti", ".vtr", ".vts", ".pvtu", ".pvd", ".vtm"),
        f"is in VTK's XML format; name the code's own outputs, or read it with pyvista and {_ARRAYS}",
    ),
}


def known_refusal(probe: Probe) -> InputError | None:
    """For a format that is no use asking yt about."""
    start = probe.start or Probe(probe.path / "Header").start
    reason = next((text for magic, text in _BY_START.items() if start.startswith(magic)), None)
    is_gadget = start[:4] == start[260:264] == b"\0\1\0\0" or start[4:8] == b"HEAD"
    if is_gadget or any(name.startswith("PartType") for name in probe.names):
        reason = f"is in Gadget's format, which {_PARTICLES}"
    if (found := format_starting(start)) in _PACKED and not is_array_file(probe):  # an .npz is a zip archive
        reason = f"is a {found} archive; unpack it first"
    reason = reason or _BY_SUFFIX.get(probe.path.suffix)
    return InputError(f"{probe.path} {reason}") if reason else None


def last_refusal(probe: Probe, has_yt: bool) -> InputError:
    found = format_starting(probe.start)
    if probe.path.is_file() and not probe.start:
        return InputError(f"{probe.path} is empty")
    if b"Idefix" in probe.start:
        return InputError(f"{probe.path} is an output of Idefix; to read it, run `pip install yt yt_idefix`")
    what = f"is in the {found} format, but not in the layout of any" if found else "is not an output of any"
    held = f" (it holds {', '.join(sorted(probe.names)[:8])})" * bool(probe.names)
    more = "itompi or yt reads" if has_yt else "itompi reads alone; `pip install yt` adds others"
    return InputError(f"{probe.path} {what} code that {more}{held}. To trace it, {_ARRAYS}")
