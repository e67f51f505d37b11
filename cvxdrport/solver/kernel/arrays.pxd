# Access to NumPy's arrays for the compiled primitives.

cimport numpy as np
from libc.string cimport memset

# Work on fewer entries than this keeps the GIL, since taking it back could cost more.
cdef enum:
    LONG = 4096

cdef extern from "Python.h":
    void* PyEval_SaveThread()
    void PyEval_RestoreThread(void* state) nogil


cdef inline void* release(Py_ssize_t work) noexcept:
    """Let other threads run during this much work, which must touch no Python object."""
    return PyEval_SaveThread() if work >= LONG else NULL


cdef inline void resume(void* state) noexcept nogil:
    if state != NULL:
        PyEval_RestoreThread(state)


cdef inline Py_ssize_t entries(np.ndarray array) noexcept:
    return np.PyArray_DIM(array, 0) if np.PyArray_NDIM(array) == 1 else np.PyArray_SIZE(array)


cdef inline np.ndarray checked(array, int kind, Py_ssize_t size):
    """`array`, or a copy of it that is contiguous and of this kind. It needs `size` entries."""
    cdef np.ndarray found
    if (
        np.PyArray_CheckExact(array)
        and np.PyArray_TYPE(array) == kind
        and np.PyArray_ISCARRAY_RO(array)
    ):
        found = <np.ndarray>array
    else:
        found = np.PyArray_FROM_OTF(array, kind, np.NPY_ARRAY_IN_ARRAY | np.NPY_ARRAY_FORCECAST)
    if size and entries(found) < size:
        raise IndexError("An array is shorter than its use.")
    return found


cdef inline np.ndarray floats(array, Py_ssize_t size):
    return checked(array, np.NPY_DOUBLE, size)


cdef inline np.ndarray writable(array):
    if floats(array, 0) is not array or not np.PyArray_ISWRITEABLE(array):
        raise TypeError("This array cannot be changed in place.")
    return array


cdef inline np.ndarray indices(array):
    return checked(array, np.NPY_INTP, 0)


cdef inline double* at(np.ndarray array) noexcept:
    return <double*>np.PyArray_DATA(array)


cdef inline Py_ssize_t* places(np.ndarray array) noexcept:
    return <Py_ssize_t*>np.PyArray_DATA(array)


cdef np.ndarray vector(np.npy_intp size)


cdef inline np.ndarray cleared(np.npy_intp size):
    if size >= LONG:
        return np.PyArray_ZEROS(1, &size, np.NPY_DOUBLE, 0)
    cdef np.ndarray found = vector(size)
    memset(np.PyArray_DATA(found), 0, size * sizeof(double))
    return found


cdef inline np.ndarray table(np.npy_intp rows, np.npy_intp columns):
    """Zeros, in C's order."""
    cdef np.npy_intp[2] shape = [rows, columns]
    return np.PyArray_ZEROS(2, shape, np.NPY_DOUBLE, 0)


cdef inline double larger(double a, double b) noexcept nogil:
    """As in NumPy, it is NaN if either is."""
    return a if (a > b) | (a != a) else b


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if (a < b) | (a != a) else b
