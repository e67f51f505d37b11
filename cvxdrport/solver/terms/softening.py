"""From the slope of a term's graph to the Hessian of its Moreau envelope."""

import numpy as np

from cvxdrport._checks import Floats
from cvxdrport.solver.terms.term import Curvature, Tangent


def softened(tangent: Tangent, rho: Floats) -> Curvature:
    """(H⁻¹ + 1 / rho)⁻¹ for the tangent's H, as of two springs in series."""
    _, _, stiffness, vectors, compliance = tangent
    give = 1 / (stiffness + rho)
    diagonal = np.where(give > 0, np.minimum(stiffness, 1e300) * give, 1.0) * rho
    if vectors is None or compliance is None:
        return Curvature(diagonal)
    inner = (vectors * give).dot(vectors.T)
    scale = (inner.diagonal() + np.abs(compliance) + 1e-300) ** -0.5
    values, basis = np.linalg.eigh((inner + np.diag(compliance)) * scale * scale[:, None])
    kept = np.abs(values) > 1e-14
    mixed = (basis.T[kept] * scale).dot(vectors * (rho * give))
    return Curvature(diagonal, mixed, 1 / values[kept]) if kept.any() else Curvature(diagonal)
