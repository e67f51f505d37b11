"""`stack.py`, compiled."""

cimport cython
cimport numpy as np
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport fabs, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport daxpy, dgemm, dgemv, dsyrk, dtrmv, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dgesv, dpotrf

from cvxdrport.solver.kernel.arrays cimport (
    at, checked, floats, indices, places, release, resume, table, vector, cleared,
)

from numpy.linalg import LinAlgError

np.import_array()

cdef enum:
    DENSE, DIAGONAL, SPARSE

cdef enum:
    # A product with fewer entries than this costs less than a call to BLAS.
    TINY = 200
    # Up to these orders, a plain loop beats BLAS's triangular solve, and BLAS's full product beats
    # its triangular one.
    LOOPED_SOLVE = 64
    FULL_PRODUCT = 128

cdef int ONE = 1
cdef double UNIT = 1.0, NONE = 0.0


cdef inline double raised(double entry, int power) noexcept nogil:
    return entry if power == 0 else fabs(entry) if power == 1 else entry * entry


cdef void gemv(Block* b, double* vector, double* out, bint adjoint) noexcept nogil:
    """out += the dense block, or its transpose, times `vector`."""
    cdef bint flipped = b.across == 1 and b.down == b.width
    cdef int rows = b.width if flipped else b.height, columns = b.height if flipped else b.width
    cdef char trans = b"T" if flipped != adjoint else b"N"
    dgemv(&trans, &rows, &columns, &UNIT, b.data, &rows, vector, &ONE, &UNIT, out, &ONE)


cdef void trmv(Block* b, double* vector, bint adjoint) noexcept nogil:
    cdef bint flipped = b.across == 1
    cdef char side = b"L" if flipped else b"U", trans = b"T" if flipped != adjoint else b"N"
    dtrmv(&side, &trans, "N", &b.height, b.data, &b.height, vector, &ONE)


cdef void apply(Block* b, double* x, double* out, int power) noexcept nogil:
    """out = the block times x, which covers all columns."""
    cdef Py_ssize_t i, j
    cdef double total
    x += b.start
    if b.kind == DIAGONAL:
        for i in range(b.height):
            out[i] = raised(b.data[i], power) * x[i]
    elif b.kind == SPARSE:
        for i in range(b.height):
            total = 0.0
            for j in range(b.pointers[i], b.pointers[i + 1]):
                total += raised(b.data[j], power) * x[b.columns[j]]
            out[i] = total
    elif power or <Py_ssize_t>b.height * b.width < TINY:
        for i in range(b.height):
            total = 0.0
            for j in range(b.width):
                total += raised(b.data[i * b.down + j * b.across], power) * x[j]
            out[i] = total
    elif b.upper:
        memcpy(out, x, b.height * sizeof(double))
        trmv(b, out, False)
    else:
        for i in range(b.height):
            out[i] = 0.0
        gemv(b, x, out, False)


cdef void adjoint(Block* b, double* y, double* out, int power, double* scratch) noexcept nogil:
    """out, which covers all columns, gains the block's transpose times y."""
    cdef Py_ssize_t i, j
    out += b.start
    if b.kind == DIAGONAL:
        for i in range(b.height):
            out[i] += raised(b.data[i], power) * y[i]
    elif b.kind == SPARSE:
        for i in range(b.height):
            for j in range(b.pointers[i], b.pointers[i + 1] if y[i] else 0):
                out[b.columns[j]] += raised(b.data[j], power) * y[i]
    elif power or <Py_ssize_t>b.height * b.width < TINY:
        for i in range(b.height):
            for j in range(b.width if y[i] else 0):
                out[j] += raised(b.data[i * b.down + j * b.across], power) * y[i]
    elif b.upper:
        memcpy(scratch, y, b.height * sizeof(double))
        trmv(b, scratch, True)
        daxpy(&b.height, &UNIT, scratch, &ONE, out, &ONE)
    else:
        gemv(b, y, out, True)


cdef inline Py_ssize_t below(Py_ssize_t* rising, Py_ssize_t size, Py_ssize_t value) noexcept nogil:
    """How many of the `rising` numbers are less than `value`."""
    cdef Py_ssize_t low = 0, middle
    while low < size:
        middle = (low + size) // 2
        low, size = (middle + 1, size) if rising[middle] < value else (low, middle)
    return low


@cython.final
cdef class DenseFactor:
    """A lower triangular factor, in Fortran's order."""

    cdef np.ndarray factor
    cdef int order

    def solve(self, rhs):
        cdef np.ndarray given = rhs, found
        cdef int n = self.order, count = 1 if given.ndim == 1 else given.shape[1]
        if np.PyArray_TYPE(given) != np.NPY_DOUBLE or given.shape[0] != n:
            raise IndexError("The right-hand side does not fit the factor.")
        if not np.PyArray_IS_F_CONTIGUOUS(given):
            found = np.PyArray_NewCopy(given, np.NPY_FORTRANORDER)
        else:
            flat = given.ndim == 1
            found = vector(n) if flat else np.PyArray_EMPTY(2, given.shape, np.NPY_DOUBLE, 1)
            memcpy(at(found), at(given), sizeof(double) * n * count)
        cdef double *L = at(self.factor), *x = at(found)
        state = release(<Py_ssize_t>n * n)
        if count > 4 and n > LOOPED_SOLVE:
            dtrsm("L", "L", "N", "N", &n, &count, &UNIT, L, &n, x, &n)
            dtrsm("L", "L", "T", "N", &n, &count, &UNIT, L, &n, x, &n)
        else:
            for k in range(count):
                substitute(L, n, x + k * n)
        resume(state)
        return found


cdef void substitute(double* L, int n, double* x) noexcept nogil:
    """x becomes (L L')⁻¹ x."""
    cdef Py_ssize_t i, j
    cdef double *column, known
    cdef double[4] sums
    if n > LOOPED_SOLVE:
        dtrsv("L", "N", "N", &n, L, &n, x, &ONE)
        dtrsv("L", "T", "N", &n, L, &n, x, &ONE)
        return
    for j in range(n):
        column = L + j * n
        known = x[j] = x[j] / column[j]
        for i in range(j + 1, n):
            x[i] -= known * column[i]
    for j in range(n - 1, -1, -1):
        # From the far end and in four sums, so that few additions wait for the last result.
        column, i = L + j * n, n
        sums[0] = sums[1] = sums[2] = sums[3] = 0.0
        while i - 4 > j:
            i -= 4
            for k in range(4):
                sums[k] += column[i + k] * x[i + k]
        known = x[j] - ((sums[0] + sums[2]) + (sums[1] + sums[3]))
        for i in range(i - 1, j, -1):
            known -= column[i] * x[i]
        x[j] = known / column[j]


@cython.final
cdef class Stack:
    def __init__(self, blocks, Py_ssize_t width):
        self.blocks, self.width, self.height, self.count = blocks, width, width, len(blocks)
        self.parts, self.owned = <Block*>PyMem_Calloc(self.count, sizeof(Block)), []
        if self.parts == NULL:
            raise MemoryError
        for k, block in enumerate(blocks):
            self.work += self.read(block, &self.parts[k])
            self.parts[k].first = self.height
            self.height += self.parts[k].height
        self.scratch = vector(2 * width)

    def __dealloc__(self):
        PyMem_Free(self.parts)

    cdef Py_ssize_t read(self, block, Block* b) except -1:
        """Describe `block` in b, and return its number of entries."""
        cdef np.ndarray data
        matrix, reach = block.matrix, block.reach
        b.height, b.start, b.width = block.height, reach.start, reach.stop - reach.start
        b.gram = NULL
        if b.start + b.width > self.width:
            raise IndexError("A block reaches beyond the last column.")
        if block.kind == "dense":
            b.kind, b.upper = DENSE, b.height > FULL_PRODUCT and block.upper
            if np.PyArray_IS_F_CONTIGUOUS(matrix) and not np.PyArray_IS_C_CONTIGUOUS(matrix):
                matrix, b.down, b.across = matrix.T, 1, b.height
            else:
                b.down, b.across = b.width, 1
            if (gram := block.gram) is not None:
                gram = gram.T if np.PyArray_IS_F_CONTIGUOUS(gram) else gram
                data = floats(gram, b.width * <Py_ssize_t>b.width)
                b.gram = at(data)
                self.owned.append(data)
        elif block.kind == "diagonal":
            b.kind = DIAGONAL
        else:
            b.kind, pointers = SPARSE, checked(matrix.indptr, np.NPY_INT, 0)
            columns = checked(matrix.indices, np.NPY_INT, 0)
            b.pointers, b.columns = <int*>np.PyArray_DATA(pointers), <int*>np.PyArray_DATA(columns)
            self.owned += [pointers, columns]
            matrix = matrix.data
        data = floats(matrix, 0)
        b.data = at(data)
        self.owned.append(data)
        return np.PyArray_SIZE(data)

    cpdef np.ndarray apply(self, point, plus=None):
        cdef np.ndarray X = floats(point, self.width), found = vector(self.height)
        cdef np.ndarray P = found if plus is None else floats(plus, self.height)
        cdef double *x = at(X), *out = at(found), *more = at(P)
        state = release(self.work)
        memcpy(out, x, self.width * sizeof(double))
        for k in range(self.count):
            apply(&self.parts[k], x, out + self.parts[k].first, 0)
        for i in range(self.height if more != out else 0):
            out[i] += more[i]
        resume(state)
        return found

    cpdef np.ndarray adjoint(self, multipliers, plus=None):
        cdef np.ndarray Y = floats(multipliers, self.height), found = vector(self.width)
        cdef np.ndarray P = found if plus is None else floats(plus, self.width)
        cdef double *y = at(Y), *out = at(found), *more = at(P), *scratch = at(self.scratch)
        state = release(self.work)
        memcpy(out, y, self.width * sizeof(double))
        for k in range(self.count):
            adjoint(&self.parts[k], y + self.parts[k].first, out, 0, scratch)
        for i in range(self.width if more != out else 0):
            out[i] += more[i]
        resume(state)
        return found

    cpdef np.ndarray linear(self, point, int power):
        cdef np.ndarray X = floats(point, self.width), found = vector(self.parts[0].height)
        apply(self.parts, at(X), at(found), power)
        return found

    cpdef np.ndarray linear_adjoint(self, multipliers, int power):
        cdef np.ndarray Y = floats(multipliers, self.parts[0].height), found = cleared(self.width)
        adjoint(self.parts, at(Y), at(found), power, at(self.scratch))
        return found

    cpdef np.ndarray squares(self, groups, reach):
        cdef Py_ssize_t start = reach.start, width = reach.stop - start, group, i, j
        cdef np.ndarray found = table(4, width)
        cdef double* out
        cdef Block* b
        for k in range(self.count):
            b, group = &self.parts[k], groups[k]
            out = at(found) + (group if group >= 0 else 2 - b.height) * width + b.start - start
            if b.kind == DIAGONAL:
                for j in range(b.width):
                    out[j] += b.data[j] * b.data[j]
            elif b.kind == SPARSE:
                for j in range(b.pointers[b.height]):
                    out[b.columns[j]] += b.data[j] * b.data[j]
            elif b.gram != NULL:
                for j in range(b.width):
                    out[j] += fabs(b.gram[j * (b.width + 1)])
            elif b.across == 1 or group < 0:
                for i in range(b.height):
                    for j in range(b.width):
                        out[j] += raised(b.data[i * b.down + j * b.across], 2)
                    out += width * (group < 0)
            else:
                for j in range(b.width):
                    for i in range(b.height):
                        out[j] += raised(b.data[i + j * b.across], 2)
        return found

    cpdef dense_factor(self, all_weights, least, P, columns):
        cdef np.ndarray W = floats(all_weights, self.height), I = indices(columns)
        cdef int n = len(I), failed = 0, tallest = 0
        cdef np.ndarray R = floats(least, n), matrix, rows, where
        cdef Py_ssize_t *free = places(I), *place, k, i
        cdef double *weights = at(W), *H
        cdef Block square
        cdef DenseFactor found
        for k in range(self.count):
            if self.parts[k].kind == DENSE and self.parts[k].gram == NULL:
                tallest = max(tallest, self.parts[k].height)
        matrix, rows, where = cleared(<Py_ssize_t>n * n), vector(<Py_ssize_t>tallest * n), self.scratch
        H, place = at(matrix), <Py_ssize_t*>at(where)
        if P is not None:
            self.read(P, &square)
        for i in range(self.width):
            place[i] = -1
        for i in range(n):
            place[free[i]], H[i * (n + 1)] = i, weights[free[i]] + at(R)[i]
        if P is not None:
            add_symmetric(&square, 1.0, H, n, free, place)
        state = release(<Py_ssize_t>n * n)
        for k in range(self.count):
            add_rows(&self.parts[k], weights + self.parts[k].first, H, n, free, place, at(rows))
        dpotrf("L", &n, H, &n, &failed)
        resume(state)
        if failed:
            raise LinAlgError("not positive definite")
        found = DenseFactor.__new__(DenseFactor)
        found.factor, found.order = matrix, n
        return found

    cdef void adjoint_on(
        self, double* y, Py_ssize_t start, Py_ssize_t stop,
        Py_ssize_t* free, Py_ssize_t n, double* out,
    ) noexcept nogil:
        """out gains the adjoint at `free` of y, which covers the rows from `start` to `stop`."""
        cdef double *whole = <double*>self.scratch.data, *own, *column, total
        cdef Py_ssize_t k, i, j, low, high
        cdef Block b
        for i in range(0 if start else n):
            out[i] += y[free[i]]
        for k in range(self.count):
            b = self.parts[k]
            if not start <= b.first < stop:
                continue
            own = y + b.first - start
            low, high = below(free, n, b.start), below(free, n, b.start + b.width)
            if b.kind == DIAGONAL:
                for j in range(low, high):
                    out[j] += b.data[free[j] - b.start] * own[free[j] - b.start]
            elif b.kind == DENSE and (10 * (high - low) < b.width or b.first + b.height > stop):
                for j in range(low, high):
                    column, total = b.data + (free[j] - b.start) * b.across, 0.0
                    for i in range(min(b.height, stop - b.first)):
                        total += column[i * b.down] * own[i]
                    out[j] += total
            else:
                b.height = min(b.height, stop - b.first)
                for j in range(b.start, b.start + b.width):
                    whole[j] = 0.0
                adjoint(&b, own, whole, 0, whole + self.width)
                for j in range(low, high):
                    out[j] += whole[free[j]]

    cpdef np.ndarray border(self, border_rows, rank_ones, multipliers, gradient, columns):
        cdef np.ndarray T = indices(border_rows), I = indices(columns), V, found
        cdef np.ndarray Y = floats(multipliers, self.height), Q = floats(gradient, self.width)
        cdef Py_ssize_t n = len(I), total = 1 + len(T), *free = places(I), start, k = 0, i, j, row
        cdef double* out
        cdef Block* b
        for rank_one in rank_ones:
            total += len(rank_one[1])
        found = table(total, n)
        out = at(found)
        for j in range(n):
            out[j] = at(Q)[free[j]]
        state = release(self.work)
        self.adjoint_on(at(Y), 0, self.height, free, n, out)
        resume(state)
        for i in range(len(T)):
            out += n
            while places(T)[i] >= self.parts[k].first + self.parts[k].height:
                k += 1
            b, row = &self.parts[k], places(T)[i] - self.parts[k].first
            if b.kind == DENSE:
                for j in range(below(free, n, b.start), below(free, n, b.start + b.width)):
                    out[j] = b.data[row * b.down + (free[j] - b.start) * b.across]
                continue
            for j in range(b.pointers[row], b.pointers[row + 1]):
                start = below(free, n, b.start + b.columns[j])
                if start < n and free[start] == b.start + b.columns[j]:
                    out[start] = b.data[j]
        for start, vectors, _ in rank_ones:
            V = floats(vectors, 0)
            state = release(self.work)
            for i in range(V.shape[0]):
                out += n
                self.adjoint_on(at(V) + i * V.shape[1], start, start + V.shape[1], free, n, out)
            resume(state)
        return found

    cpdef tuple solve_newton(
        self, border, solutions, double scale, columns, errors, all_weights, tuple border_rows, rank_ones
    ):
        cdef np.ndarray I = indices(columns), T = indices(border_rows[0]), B = floats(border, 0), V
        cdef int n = len(I), count = B.shape[0] - 1, rows = count + 1
        cdef np.ndarray S = floats(solutions, rows * <Py_ssize_t>n), C = floats(border_rows[1], len(T))
        cdef np.ndarray E = floats(errors, self.height), W = floats(all_weights, self.height)
        cdef np.ndarray small = cleared(count * (count + 5))
        cdef np.ndarray dz = cleared(self.height), dy = vector(self.height)
        cdef double *error = at(E), *multipliers = at(small), *regularisation = multipliers + count
        cdef double *z = at(dz), *y = at(dy)
        cdef double *inner = regularisation + 3 * count, *move = at(self.scratch), *column
        cdef double plus = 1 / scale, minus = -plus
        cdef Py_ssize_t *free = places(I), start, width, k, i, j, low, high
        cdef Block* b
        for k in range(len(T)):
            multipliers[k], regularisation[k] = error[places(T)[k]], at(C)[k]
        k = len(T)
        for start, vectors, own in rank_ones:
            V, C = floats(vectors, 0), floats(own, len(vectors))
            width = V.shape[1]
            for i in range(V.shape[0]):
                for j in range(width):
                    multipliers[k] += at(V)[i * width + j] * error[start + j]
                regularisation[k] = at(C)[i]
                k += 1
        state = release(self.work)
        for j in range(n):
            move[j] = minus * at(S)[j]
        if count and n:
            dgemm(
                "T", "N", &count, &rows, &n, &plus, at(B) + n, &n, at(S), &n, &NONE, inner, &count
            )
        if count and not solve_border(count, inner, regularisation, multipliers):
            resume(state)
            raise LinAlgError("singular")
        if count and n:
            dgemv("N", &n, &count, &minus, at(S) + n, &n, multipliers, &ONE, &UNIT, move, &ONE)
        for j in range(n):
            z[free[j]] = move[j]
        for k in range(self.count):
            b = &self.parts[k]
            low, high = below(free, n, b.start), below(free, n, b.start + b.width)
            if b.kind != DENSE or 10 * (high - low) >= b.width:
                apply(b, z, z + b.first, 0)
                continue
            for j in range(low, high):
                column = b.data + (free[j] - b.start) * b.across
                for i in range(b.height):
                    z[b.first + i] += column[i * b.down] * move[j]
        for i in range(self.height):
            z[i] += error[i]
            y[i] = at(W)[i] * z[i]
        resume(state)
        for k in range(len(T)):
            y[places(T)[k]] = multipliers[k]
        k = len(T)
        for start, vectors, _ in rank_ones:
            V = floats(vectors, 0)
            width = V.shape[1]
            for i in range(V.shape[0]):
                for j in range(width):
                    y[start + j] += multipliers[k] * at(V)[i * width + j]
                k += 1
        return dz, dy


cdef bint solve_border(int count, double* inner, double* regularisation, double* multipliers) noexcept nogil:
    """Solve with inner's columns after the first, plus the regularisations, for multipliers less the first.

    There must be room for twice as many numbers again after the regularisations.
    """
    cdef double *matrix = inner + count, *scale = regularisation + count, diagonal
    cdef int failed = 0
    for k in range(count):
        diagonal = matrix[k * (count + 1)]
        regularisation[k] += 1e-15 * diagonal * (regularisation[k] > 0)
        scale[k] = 1 / sqrt(fabs(diagonal) + fabs(regularisation[k]))
        matrix[k * (count + 1)] += regularisation[k]
        multipliers[k] = (multipliers[k] - inner[k]) * scale[k]
    for k in range(count):
        for i in range(count):
            matrix[k * count + i] *= scale[k] * scale[i]
    if count:
        dgesv(&count, &ONE, matrix, &count, <int*>(scale + count), multipliers, &count, &failed)
    for k in range(count):
        multipliers[k] *= scale[k]
    return not failed


cdef void add_symmetric(
    Block* b, double weight, double* H, int n, Py_ssize_t* free, Py_ssize_t* place
) noexcept nogil:
    """H's lower triangle gains a symmetric block, or a block's Gram matrix, on `free`."""
    cdef Py_ssize_t low = below(free, n, b.start), high = below(free, n, b.start + b.width), i, j, k
    cdef double* row
    for j in range(low, high):
        k = free[j] - b.start
        if b.kind == DIAGONAL:
            H[j * (n + 1)] += weight * b.data[k]
        elif b.kind == SPARSE:
            for i in range(b.pointers[k], b.pointers[k + 1]):
                if place[b.start + b.columns[i]] >= j:
                    H[j * n + place[b.start + b.columns[i]]] += weight * b.data[i]
        else:
            row = (b.data if b.gram == NULL else b.gram) + k * b.width - b.start
            if high - low == b.width:
                for i in range(b.width - k):
                    H[j * n + j + i] += weight * row[b.start + k + i]
                continue
            for i in range(j, high):
                H[j * n + i] += weight * row[free[i]]


cdef void add_rows(
    Block* b, double* weights, double* H, int n, Py_ssize_t* free, Py_ssize_t* place, double* rows
) noexcept nogil:
    """H's lower triangle gains block' diag(weights) block on `free`. No weight is negative."""
    cdef Py_ssize_t low = below(free, n, b.start), high = below(free, n, b.start + b.width), i, j, k
    cdef int used = 0, order = high - low
    cdef double root
    if b.kind == DIAGONAL:
        for j in range(low, high):
            k = free[j] - b.start
            H[j * (n + 1)] += weights[k] * (b.data[k] * b.data[k])
    elif b.kind == SPARSE:
        for k in range(b.height):
            for j in range(b.pointers[k], b.pointers[k + 1] if weights[k] else 0):
                low = place[b.start + b.columns[j]]
                for i in range(b.pointers[k], b.pointers[k + 1] if low >= 0 else 0):
                    if (high := place[b.start + b.columns[i]]) >= low:
                        H[low * n + high] += weights[k] * b.data[i] * b.data[j]
    elif b.gram != NULL:
        add_symmetric(b, weights[0], H, n, free, place)
    elif order:
        for k in range(b.height):
            if (root := sqrt(weights[k])):
                for j in range(order):
                    i = k * b.down + (free[low + j] - b.start) * b.across
                    rows[used * <Py_ssize_t>order + j] = root * b.data[i]
                used += 1
        if used:
            dsyrk("L", "N", &order, &used, &UNIT, rows, &order, &UNIT, H + low * (n + 1), &n)
