# What `math` means in a compiled module. Any other name is looked up in Python's module.

cdef extern from "math.h" nogil:
    const double inf "INFINITY"
    const double nan "NAN"
    double exp(double)
    double hypot(double, double)
    double log(double)
    double sqrt(double)
    bint isnan(double)
