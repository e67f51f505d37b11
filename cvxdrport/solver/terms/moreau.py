"""From a term's generalised Hessian to that of its Moreau envelope."""

import numpy as np

from cvxdrport._inputs.checks import Floats
from cvxdrport.solver.precision import CANCELLED, TINY
from cvxdrport.solver.terms.term import Curvature, Tangent


def moreau_hessian(tangent: Tangent, rho: Floats) -> Curvature:
    """(H⁻¹ + 1 / rho)⁻¹ for the tangent's Hessian H, by Woodbury's identity."""
    _, _, hessian, vectors, regularisation = tangent
    inverse = 1 / (hessian + rho)
    diagonal = np.where(inverse > 0, np.minimum(hessian, TINY**-2) * inverse, 1.0) * rho
    if vectors is None or regularisation is None:
        return Curvature(diagonal)
    inner = (vectors * inverse).dot(vectors.T)
    scale = (inner.diagonal() + np.abs(regularisation) + TINY**2) ** -0.5
    values, basis = np.linalg.eigh((inner + np.diag(regularisation)) * scale * scale[:, None])
    kept = np.abs(values) > CANCELLED
    mixed = (basis.T[kept] * scale).dot(vectors * (rho * inverse))
    return Curvature(diagonal, mixed, 1 / values[kept]) if kept.any() else Curvature(diagonal)
