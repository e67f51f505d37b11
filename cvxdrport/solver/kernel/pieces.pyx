"""`pieces.py` and `powers.py`, compiled."""

cimport cython
cimport numpy as np
from libc.math cimport INFINITY, copysign, fabs, nextafter, pow, sqrt
from libc.string cimport memcpy

from cvxdrport.solver.kernel.arrays cimport (
    at, floats, larger, release, resume, smaller, table, vector, writable, cleared,
)

np.import_array()


cdef inline double raised(double size, double p) noexcept nogil:
    return size if p == 1 else sqrt(size) if p == 0.5 else pow(size, p)


cdef inline double power_slope(double trade, double p, double rise, double fall) noexcept nogil:
    cdef double weight = rise if trade > 0 else -fall
    return weight * p * raised(fabs(trade), p - 1) if weight else 0.0


cdef double shrunk(double size, double weight, double p) noexcept nogil:
    """The u that solves u + weight · u^(p − 1) = size."""
    cdef double order, a, b, g, secant, step
    if p == 2:
        return size / (1 + weight)
    if p == 1.5:
        g = 2 * size / (weight + sqrt(weight * weight + 4 * size) + 1e-300)
        return g * g
    order, a, b = (1 / (p - 1), 1.0, weight) if p < 2 else (p - 1, weight, 1.0)
    g = smaller(size / b, pow(size / a, 1 / order))
    for _ in range(8):
        secant = a * pow(g, order - 1)
        step = ((secant + b) * g - size) / (order * secant + b)
        g -= step
        if step <= 1e-9 * g:
            break
    return pow(g, order) if p < 2 else g


@cython.final
cdef class Pieces:
    def __init__(self, lower, upper, Py_ssize_t functions, kinks, power):
        cdef Py_ssize_t N = len(lower), K = len(kinks), f, k, j, i
        cdef np.npy_intp[3] shape = [functions, K + 1, N]
        cdef double *row, *steepest, *centre, *plain, *fixed
        self.pointers = vector(3 * K)
        self.knots = <double**>at(self.pointers)
        self.rises, self.falls = self.knots + K, self.knots + 2 * K
        self.N, self.K, self.F, self.has_power, self.owned = N, K, functions, power is not None, []
        self.lower, self.upper = self.own(lower, N), self.own(upper, N)
        self.slopes = np.PyArray_ZEROS(3, shape, np.NPY_DOUBLE, 0)
        self.steepest = table(functions, N)
        self.plain, self.fixed, self.centre = vector(N), vector(N), cleared(N)
        self.table, steepest, centre = at(self.slopes), at(self.steepest), at(self.centre)
        plain, fixed = at(self.plain), at(self.fixed)
        for i in range(N):
            plain[i] = self.lower[i] == -INFINITY and self.upper[i] == INFINITY
        if self.has_power:
            self.pivot, self.p = self.own(power[0], N), self.own(power[1], N)
            self.up = self.own(power[2], functions * N)
            self.down = self.own(power[3], functions * N)
            memcpy(centre, self.pivot, N * sizeof(double))
        for k in range(K):
            knot, rise, fall = kinks[k]
            self.knots[k] = self.own(knot, N)
            self.rises[k] = self.own(rise, functions * N)
            self.falls[k] = self.own(fall, functions * N)
            for i in range(N):
                if fabs(self.knots[k][i]) > fabs(centre[i]):
                    centre[i] = self.knots[k][i]
        for f in range(functions):
            for k in range(K):
                for j in range(K + 1):
                    row = self.table + (f * (K + 1) + j) * N
                    for i in range(N):
                        row[i] += self.rises[k][f * N + i] if j > k else -self.falls[k][f * N + i]
            row = self.table + f * (K + 1) * N
            for i in range(N):
                steepest[f * N + i] = larger(-row[i], row[K * N + i])
                curved = self.has_power and self.up[f * N + i] + self.down[f * N + i] > 0
                if curved or steepest[f * N + i]:
                    plain[i] = 0.0
                    self.has_cost |= f == 0
        self.smooth = True
        for i in range(N):
            fixed[i] = self.lower[i] == self.upper[i]
            self.smooth &= plain[i] + fixed[i] > 0
            centre[i] = smaller(larger(centre[i], self.lower[i]), self.upper[i])
        self.slope, self.rise, self.fall = self.table, self.up, self.down
        if functions > 1:
            self.scratch = vector((K + 3) * N)
            self.slope = at(self.scratch)
            self.rise, self.fall = self.slope + (K + 1) * N, self.slope + (K + 2) * N

    cdef double* own(self, array, Py_ssize_t size) except NULL:
        cdef np.ndarray found = floats(array, size)
        self.owned.append(found)
        return at(found)

    cdef int mix(self, list weights) except -1:
        cdef Py_ssize_t N = self.N, width = (self.K + 1) * N, f, i
        cdef double weight
        if self.F == 1:
            return 0
        if len(weights) != self.F:
            raise IndexError("A mix needs a weight for each function.")
        for i in range(width + 2 * N):
            self.slope[i] = 0.0
        for f in range(self.F):
            if not (weight := weights[f]):
                continue
            for i in range(width):
                self.slope[i] += weight * self.table[f * width + i]
            for i in range(N * self.has_power):
                self.rise[i] += weight * self.up[f * N + i]
                self.fall[i] += weight * self.down[f * N + i]
        return 0

    cdef inline (double, double) sides(self, double* slope, double z, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t left = 0, right = 0
        for k in range(self.K):
            left += z > self.knots[k][i]
            right += z >= self.knots[k][i]
        return slope[left * self.N + i], slope[right * self.N + i]

    cdef inline double second_derivative(
        self, double z, Py_ssize_t i, double left, double right
    ) noexcept nogil:
        cdef double trade, weight, p
        if left < right or z == self.lower[i] or z == self.upper[i]:
            return INFINITY
        if not self.has_power:
            return 0.0
        trade, p = z - self.pivot[i], self.p[i]
        weight = self.rise[i] if trade > 0 else self.fall[i]
        trade = larger(fabs(trade), 1e-16 * fabs(self.pivot[i]) + 1e-100)
        return weight * (p * (p - 1)) * raised(trade, p - 1) / trade if weight else 0.0

    cdef inline double gradient(self, Py_ssize_t f, double z, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t own = f * self.N + i
        cdef double slope = self.sides(self.table + f * (self.K + 1) * self.N, z, i)[0]
        if self.has_power:
            slope += power_slope(z - self.pivot[i], self.p[i], self.up[own], self.down[own])
        return slope

    cpdef list values(self, point):
        cdef np.ndarray Z = floats(point, self.N)
        cdef double *z = at(Z), total, trade, weight
        cdef Py_ssize_t N = self.N, f, k, i
        found = []
        for f in range(self.F):
            total = 0.0
            for k in range(self.K):
                for i in range(N):
                    trade = z[i] - self.knots[k][i]
                    weight = self.rises[k][f * N + i] if trade > 0 else -self.falls[k][f * N + i]
                    total += trade * weight
            for i in range(N * self.has_power):
                trade = z[i] - self.pivot[i]
                if (weight := self.up[f * N + i] if trade > 0 else self.down[f * N + i]):
                    total += weight * fabs(trade) * raised(fabs(trade), self.p[i] - 1)
            found.append(total)
        return found

    cpdef np.ndarray prox(self, start, tilt, penalties, list mix, tuple box):
        cdef Py_ssize_t N = self.N, k, i
        cdef np.ndarray V = floats(start, N), R = floats(penalties, N), found = vector(N)
        cdef np.ndarray L = floats(box[0], N), U = floats(box[1], N)
        cdef np.ndarray Y = V if tilt is None else floats(tilt, N)
        cdef double *v = at(V), *y = at(Y), *rho = at(R), *out = at(found)
        cdef double *low = at(L), *high = at(U)
        cdef double *slope, *knot, trial, trade, weight, tilted = tilt is not None
        self.mix(mix)
        state = release(N)
        for k in range(self.K + 1):
            slope, knot = self.slope + k * N, self.knots[k - 1] if k else v
            if not self.has_power:
                for i in range(N):
                    trial = v[i] - (slope[i] - tilted * y[i]) / rho[i]
                    out[i] = larger(smaller(out[i], knot[i]), trial) if k else trial
                continue
            for i in range(N):
                if k and out[i] < knot[i]:
                    continue
                trial = v[i] - (slope[i] - tilted * y[i]) / rho[i]
                trade = trial - self.pivot[i]
                weight = (self.rise[i] if trade > 0 else self.fall[i]) * (self.p[i] / rho[i])
                if weight > 0:
                    trial = self.pivot[i] + copysign(shrunk(fabs(trade), weight, self.p[i]), trade)
                out[i] = larger(knot[i], trial) if k else trial
        for i in range(N):
            out[i] = smaller(larger(out[i], low[i]), high[i])
        resume(state)
        return found

    cpdef tuple subgradient(self, after, before, multipliers, penalties, list mix):
        cdef Py_ssize_t N = self.N, i
        cdef np.ndarray A = floats(after, N), Z = floats(before, N), Y = floats(multipliers, N)
        cdef np.ndarray R = floats(penalties, N), found = vector(N), second = vector(N)
        cdef double *new = at(A), *z = at(Z), *y = at(Y), *rho = at(R), *out = at(found)
        cdef double *curvature = at(second), left, right, before_it, after_it
        self.mix(mix)
        state = release(N)
        for i in range(N):
            left, right = self.sides(self.slope, new[i], i)
            curvature[i] = self.second_derivative(new[i], i, left, right)
            if self.has_power:
                before_it = nextafter(new[i], -INFINITY) - self.pivot[i]
                after_it = nextafter(new[i], INFINITY) - self.pivot[i]
                left += power_slope(before_it, self.p[i], self.rise[i], self.fall[i])
                right += power_slope(after_it, self.p[i], self.rise[i], self.fall[i])
            left = -INFINITY if new[i] == self.lower[i] else left
            right = INFINITY if new[i] == self.upper[i] else right
            out[i] = smaller(larger(y[i] + rho[i] * (z[i] - new[i]), left), right)
        resume(state)
        return found, second

    def bound_multipliers(self, point, multipliers, list mix):
        cdef np.ndarray Z = floats(point, self.N), Y = floats(multipliers, self.N)
        cdef np.ndarray found = cleared(self.N)
        cdef double *z = at(Z), *out = at(found), left, right, y
        self.mix(mix)
        for i in range(self.N):
            left, right = self.sides(self.slope, z[i], i)
            y = at(Y)[i]
            if self.has_power:
                y -= power_slope(z[i] - self.pivot[i], self.p[i], self.rise[i], self.fall[i])
            if z[i] == self.upper[i]:
                out[i] += larger(y - right, 0.0)
            if z[i] == self.lower[i]:
                out[i] += smaller(y - left, 0.0)
        return found

    cpdef np.ndarray on_bounds(self, point):
        cdef np.ndarray X = floats(point, 0), found = vector(min(len(X), self.N))
        cdef double *x = at(X), *out = at(found)
        for i in range(len(found)):
            out[i] = x[i] == self.lower[i] or x[i] == self.upper[i]
        return found

    cpdef np.ndarray absorbable(self, point, slope, double share, double near):
        cdef np.ndarray X = floats(point, 0), S = floats(slope, len(X))
        cdef np.ndarray found = vector(min(len(X), self.N))
        cdef double *x = at(X), *out = at(found), *last = self.table + self.K * self.N, steepness
        for i in range(len(found)):
            steepness = fabs(at(S)[i])
            out[i] = smaller(steepness, (last[i] - self.table[i]) / 2)
            if x[i] - self.lower[i] < near * fabs(x[i]):
                out[i] = larger(out[i], share * steepness)
        return found

    cpdef tuple around(self, point, hessian, gaps, double share):
        cdef Py_ssize_t N = self.N, k, f, i
        cdef np.ndarray Z = floats(point, N), S = floats(hessian, N), L = vector(N), U = vector(N)
        cdef np.ndarray G = floats(gaps, N)
        cdef double *z = at(Z), *s = at(S), low, high, knot, below, above, rest
        for i in range(N):
            low, high, below, above = self.lower[i], self.upper[i], z[i] - at(G)[i], z[i] + at(G)[i]
            for k in range(self.K):
                for f in range(self.F):
                    if self.rises[k][f * N + i] + self.falls[k][f * N + i]:
                        knot = self.knots[k][i]
                        low = larger(low, knot) if knot < below else low
                        high = smaller(high, knot) if knot > above else high
                        break
            rest = (1 - share) * z[i]
            at(L)[i] = share * low + rest if s[i] == INFINITY and low < below else low
            at(U)[i] = share * high + rest if s[i] == INFINITY and high > above else high
        return L, U

    cpdef np.ndarray gradients(self, point, hessian):
        cdef np.ndarray Z = floats(point, self.N), S = floats(hessian, self.N)
        cdef np.ndarray found = table(self.F - 1, self.N)
        for i in range(self.N):
            if at(S)[i] < INFINITY:
                for f in range(1, self.F):
                    at(found)[(f - 1) * self.N + i] = self.gradient(f, at(Z)[i], i)
        return found

    cpdef list sensitivities(self, point, penalties, list mix):
        cdef Py_ssize_t count = self.F - 1, f, g, i
        cdef np.ndarray Z = floats(point, self.N), R = floats(penalties, self.N)
        cdef np.ndarray found = table(count, count), G = vector(count)
        cdef double *z = at(Z), *out = at(found), *slope = at(G), left, right, hessian
        self.mix(mix)
        for i in range(self.N):
            left, right = self.sides(self.slope, z[i], i)
            if (hessian := self.second_derivative(z[i], i, left, right)) == INFINITY:
                continue
            for f in range(count):
                slope[f] = self.gradient(f + 1, z[i], i)
            for f in range(count):
                for g in range(count if slope[f] else 0):
                    out[f * count + g] += slope[f] / (at(R)[i] + hessian) * slope[g]
        return found.tolist()

    cpdef list responses(self, point, penalties):
        cdef np.ndarray Z = floats(point, self.N), R = floats(penalties, self.N)
        cdef double *z = at(Z), *rho = at(R), total, slope, trade, weight
        cdef Py_ssize_t N = self.N, f, i
        found = []
        for f in range(1, self.F):
            total = 0.0
            for i in range(N):
                slope = at(self.steepest)[f * N + i]
                if self.has_power:
                    trade = larger(fabs(z[i] - self.pivot[i]), fabs(z[i]))
                    weight = larger(self.up[f * N + i], self.down[f * N + i])
                    slope += weight * raised(trade, self.p[i] - 1)
                total += slope * slope / rho[i]
            found.append(total)
        return found

    cpdef np.ndarray with_slack_rows_exact(self, point, multipliers, Mx):
        cdef np.ndarray Z = floats(point, self.N), Y = floats(multipliers, self.N)
        cdef np.ndarray M = floats(Mx, self.N), found = vector(len(Z))
        cdef double* out = at(found)
        cdef bint idle
        memcpy(out, at(Z), len(Z) * sizeof(double))
        for i in range(self.N):
            idle = not at(Y)[i] and (self.lower[i] > -INFINITY or self.upper[i] < INFINITY)
            for f in range(self.F if idle else 0):
                k = f * self.N + i
                idle &= not (at(self.steepest)[k] or self.has_power and self.up[k] + self.down[k])
            if idle:
                out[i] = smaller(larger(at(M)[i], self.lower[i]), self.upper[i])
        return found

    cpdef bint snap(self, point, reach):
        cdef np.ndarray X = writable(point), R = floats(reach, len(X))
        cdef double *x = at(X), best, target
        cdef bint moved = False
        for i in range(min(len(X), self.N)):
            best = self.lower[i]
            for k in range(-1, self.K + 1):
                target = self.upper[i] if k < 0 else self.knots[k][i] if k < self.K else 0.0
                best = target if fabs(target - x[i]) < fabs(best - x[i]) else best
            if 0 < fabs(best - x[i]) <= at(R)[i]:
                x[i], moved = smaller(larger(best, self.lower[i]), self.upper[i]), True
        return moved
