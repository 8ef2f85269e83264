"""The gas of a run as VTK reads it."""

from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOHDF import vtkHDFReader


def read_image(directory, number=0):
    reader = vtkHDFReader(file_name=str(directory / f"paraview/grid_{number:05d}.vtkhdf"))
    reader.Update()
    return reader.GetOutput()


def filtered(data, algorithm, array=None):
    algorithm.SetInputData(data)
    if array:
        algorithm.SetInputArrayToProcess(0, 0, 0, data.FIELD_ASSOCIATION_CELLS, array)
    algorithm.Update()
    return algorithm.GetOutput()


def cell_values(data, name):
    return vtk_to_numpy(data.GetCellData().GetArray(name))
