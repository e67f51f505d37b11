"""Small general LPs, QPs, SOCPs and SDPs, built around a solution, a certificate or a ray."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from problems.stress.outliers import slack_level, with_noise
from problems.stress.writer import Answer, Posed, Units, Writer

FAMILIES = ("LP", "QP", "SOCP", "SDP")
FATES = {"optimal": 0.6, "infeasible": 0.2, "unbounded": 0.2}
RESCALED, OUTLYING = 0.75, 0.1

Cone = tuple[str, int]


@dataclass(frozen=True)
class Conic:
    """Minimise c'x + ‖F x‖² / 2 with b − A x in the `cones`, of which a PSD one has n² rows.

    DRADMM also gets `noise` added to A, and x ≤ `slack`.
    """

    family: str
    fate: str
    cones: list[Cone]
    A: np.ndarray
    b: np.ndarray
    c: np.ndarray
    F: np.ndarray
    anchor: np.ndarray
    units: Units
    congruence: bool = False
    noise: np.ndarray | None = None
    slack: float | None = None
    confined = False

    def __str__(self) -> str:
        labels = [f"{self.family} built to be {self.fate}", f"{self.c.size} variables"]
        labels += [f"{kind} {size}" for kind, size in self.cones] + self.units.labels
        labels += ["by a congruence"] * self.congruence + ["noise"] * (self.noise is not None)
        return ", ".join(labels + ([f"slack bounds at {self.slack:.0e}"] if self.slack else []))

    def objective(self, x: np.ndarray) -> float:
        return -float(self.c @ x + np.sum((self.F @ x) ** 2) / 2)

    def rounding(self, x: np.ndarray) -> float:
        return 1e-15 * float(np.abs(self.c) @ np.abs(x))

    def violation(self, x: np.ndarray) -> float:
        worst = [0.0]
        for kind, size, rows in _spans(self.cones):
            s = self.b[rows] - self.A[rows] @ x
            if kind == "psd":
                excess = -np.linalg.eigvalsh(s.reshape(size, size))[0]
            elif kind == "soc":
                excess = np.linalg.norm(s[1:]) - s[0]
            else:
                excess = np.max(np.abs(s) if kind == "zero" else -s)
            worst.append(excess / max(1, np.abs(self.b[rows]).max()))
        return float(np.max(worst))

    def solve(self, **options: Any) -> Answer:
        return self.posed().solve(**options)

    def reference(self) -> Posed:
        return replace(self, units=Units(), noise=None, slack=None).posed()

    def posed(self) -> Posed:
        writer = Writer(self.units)
        x, A = writer.variable(self.c.size), self.A if self.noise is None else self.A + self.noise
        for kind, size, rows in _spans(self.cones):
            if kind == "psd":
                matrix = cp.reshape(self.b[rows] - A[rows] @ x, (size, size), order="F")
                writer.semidefinite(matrix, rowwise=self.congruence)
            elif kind == "soc":
                writer.cone(self.b[rows] - A[rows] @ x)
            else:
                writer.limit(A[rows] @ x, self.b[rows], equal=kind == "zero")
        if self.slack:
            writer.limit(x, self.slack)
        loss = self.c @ x + cp.sum_squares(self.F @ x) / 2 if self.F.size else self.c @ x
        return writer.maximise(-loss, x)


def draw(rng: np.random.Generator) -> Conic:
    family, fate = str(rng.choice(FAMILIES)), str(rng.choice(list(FATES), p=list(FATES.values())))
    n = int(rng.integers(2, 13))
    cones = [
        ("zero", int(rng.integers(0, n // 2 + 1))),
        ("nonneg", int(rng.integers(2, 2 * n + 1))),
    ]
    if family in ("SOCP", "SDP"):
        kind = "soc" if family == "SOCP" else "psd"
        cones += [(kind, int(size)) for size in rng.integers(2, 6, rng.integers(1, 4))]
    cones = [cone for cone in cones if cone[1]]
    A = _matrix(rng, cones, n, density=rng.choice([0.4, 1.0]))
    F = rng.normal(size=(rng.integers(1, n + 1) if family == "QP" else 0, n)) / np.sqrt(n)
    x, (s, z) = rng.normal(size=n), _complementary(rng, cones)
    if fate == "infeasible":
        # A'z = 0 and b'z < 0 for a z inside the dual cone.
        proof = _interior(rng, cones, dual=True)
        A -= np.outer(proof, proof @ A) / (proof @ proof)
        A[np.abs(A) < 1e-12] = 0.0
        s = s - proof * (proof @ s / (proof @ proof) + 10 ** rng.uniform(-3, 0))
    elif fate == "unbounded":
        # A ray that moves into the cones, and on which the quadratic is flat.
        ray = rng.normal(size=n)
        ray /= np.linalg.norm(ray)
        A -= np.outer(A @ ray + _interior(rng, cones), ray)
        F -= np.outer(F @ ray, ray)
    c = -A.T @ z - F.T @ (F @ x)
    if fate == "unbounded":
        c -= ray * (c @ ray + 10 ** rng.uniform(-3, 0))
    units = Units.draw(rng) if rng.random() < RESCALED else Units()
    congruence = family == "SDP" and units.rows and rng.random() < 0.5
    problem = Conic(family, fate, cones, A, A @ x + s, c, F, x, units, congruence)
    if fate == "optimal" and rng.random() < OUTLYING:
        if rng.random() < 0.5:
            return replace(problem, slack=slack_level(rng))
        # Noise that is all of a column gives its variable a part in the problem, and so changes it.
        return replace(problem, noise=with_noise(rng, np.zeros(A.shape)) * A.any(axis=0))
    return problem


def _spans(cones: list[Cone]) -> Iterator[tuple[str, int, slice]]:
    start = 0
    for kind, size in cones:
        yield kind, size, slice(start, start := start + (size**2 if kind == "psd" else size))


def _matrix(rng: np.random.Generator, cones: list[Cone], n: int, density: float) -> np.ndarray:
    """Random rows, none of them empty, and symmetric where they form a matrix."""
    blocks = []
    for kind, size, rows in _spans(cones):
        count = rows.stop - rows.start
        kept = rng.random((count, n)) < density
        kept[np.arange(count), rng.integers(n, size=count)] = True
        block = rng.normal(size=(count, n)) * kept
        if kind == "psd":
            block = (block + block.reshape(size, size, n).swapaxes(0, 1).reshape(count, n)) / 2
        blocks.append(block)
    return np.vstack(blocks)


def _from_spectrum(kind: str, basis: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """The member of a cone that has these eigenvalues along `basis`."""
    if kind == "psd":
        matrix = (basis * spectrum) @ basis.T
        return ((matrix + matrix.T) / 2).ravel()
    if kind == "soc":
        axis = basis[1:, 0] / np.linalg.norm(basis[1:, 0])
        return np.append(spectrum[0] + spectrum[1], (spectrum[0] - spectrum[1]) * axis) / 2
    return spectrum


def _complementary(rng: np.random.Generator, cones: list[Cone]) -> tuple[np.ndarray, np.ndarray]:
    """A slack and a multiplier whose product is zero."""
    slacks, multipliers = [], []
    for kind, size in cones:
        basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
        spectrum, tight = rng.uniform(0.1, 2, size), (rng.random(size) < 0.5) | (kind == "zero")
        slacks.append(_from_spectrum(kind, basis, spectrum * ~tight))
        multipliers.append(_from_spectrum(kind, basis, spectrum * tight))
    return np.concatenate(slacks), np.concatenate(multipliers)


def _interior(rng: np.random.Generator, cones: list[Cone], dual: bool = False) -> np.ndarray:
    parts = []
    for kind, size in cones:
        basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
        spectrum = rng.uniform(0.3, 1.5, size) * (dual or kind != "zero")
        parts.append(_from_spectrum(kind, basis, spectrum))
    return np.concatenate(parts)
