"""The primitives that the engine's loops are made of.

Each is written twice: in a `.pyx` file as C loops and calls to SciPy's BLAS and LAPACK, and in the
`.py` file of the same name with NumPy, which documents it. Python imports the compiled module
where the build could make one. They choose only how to loop, and import nothing from the rest
of the solver, so the algorithm itself is written once.
"""

from importlib.machinery import ExtensionFileLoader
from importlib.util import find_spec

_loader = getattr(find_spec(f"{__name__}.vectors"), "loader", None)
KERNEL = "compiled" if isinstance(_loader, ExtensionFileLoader) else "numpy"

# How `Stack.linear` and `Stack.linear_adjoint` take each entry of the matrix.
SIGNED, ABSOLUTE, SQUARED = range(3)
