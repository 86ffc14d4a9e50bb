"""Finds the BLAS and LAPACK routines that compiled code calls."""

import ctypes
from functools import cache

from hpcsolver.runtime.installation import start_petsc

TUNED = ("openblas_get_config", "MKL_Get_Version", "bli_info_get_version_str", "flexiblas_avail")


@cache
def addresses(*names: str) -> ctypes.Array[ctypes.c_void_p]:
    """Return the routines' addresses: PETSc's if its BLAS is a tuned one, else SciPy's.

    SciPy's always are, but importing them takes as long as a small run's factorisations.
    """
    petsc = ctypes.CDLL(start_petsc().__file__)
    if any(hasattr(petsc, n) for n in TUNED) and all(hasattr(petsc, f"{n}_") for n in names):
        found = [ctypes.cast(getattr(petsc, f"{n}_"), ctypes.c_void_p).value for n in names]
    else:
        from scipy.linalg import cython_blas, cython_lapack

        capsules = cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__
        name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
            ("PyCapsule_GetName", ctypes.pythonapi)
        )
        pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
            ("PyCapsule_GetPointer", ctypes.pythonapi)
        )
        found = [pointer_of(capsules[n], name_of(capsules[n])) for n in names]
    return (ctypes.c_void_p * len(found))(*found)
