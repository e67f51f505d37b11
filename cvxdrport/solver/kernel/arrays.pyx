"""New vectors for the compiled primitives.

NumPy takes longer to make a short vector than a primitive takes to fill it. So the last few of each
length are kept, and one that nothing else refers to any more serves again. Only the GIL keeps two
threads from taking the same one, so a free-threaded Python has no pool.
"""

cimport numpy as np
from cpython.object cimport PyObject
from cpython.ref cimport Py_INCREF, Py_XDECREF

np.import_array()

cdef extern from "Python.h":
    """
    #ifdef Py_GIL_DISABLED
    #define CVXDRPORT_POOLED 0
    #else
    #define CVXDRPORT_POOLED 1
    #endif
    """
    const bint POOLED "CVXDRPORT_POOLED"
    Py_ssize_t Py_REFCNT(PyObject*)

cdef enum:
    # The longest vector that is kept, and how many lengths and vectors are: at most 4 MB in all.
    SHORT = 512
    RINGS = 31
    SLOTS = 32

cdef PyObject* kept[RINGS][SLOTS]
cdef int turns[RINGS]


cdef np.ndarray vector(np.npy_intp size):
    if not (POOLED and 0 <= size <= SHORT):
        return np.PyArray_EMPTY(1, &size, np.NPY_DOUBLE, 0)
    cdef int ring = size % RINGS, slot
    for step in range(SLOTS):
        slot = (turns[ring] + step) & (SLOTS - 1)
        if kept[ring][slot] == NULL:
            break
        if Py_REFCNT(kept[ring][slot]) == 1 and is_plain(<np.ndarray>kept[ring][slot], size):
            turns[ring] = slot
            return <np.ndarray>kept[ring][slot]
    cdef np.ndarray found = np.PyArray_EMPTY(1, &size, np.NPY_DOUBLE, 0)
    turns[ring] = slot
    cdef PyObject* old = kept[ring][slot]
    Py_INCREF(found)
    kept[ring][slot] = <PyObject*>found
    Py_XDECREF(old)
    return found


cdef inline bint is_plain(np.ndarray array, np.npy_intp size) noexcept:
    """Whether it has this length, and its last user has not changed its form."""
    return (
        np.PyArray_NDIM(array) == 1
        and np.PyArray_DIM(array, 0) == size
        and np.PyArray_TYPE(array) == np.NPY_DOUBLE
        and np.PyArray_ISCARRAY(array)
    )
