/* Products and factors of small matrices, stored by rows. They need GCC's or Clang's vectors. */
#include <Python.h>
#include <math.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
/* Compiled twice. The loader picks the one with AVX and FMA if the processor has them. */
#define FOR_THIS_PROCESSOR __attribute__((target_clones("fma", "default")))
enum { LANES = 4 };
#else
#define FOR_THIS_PROCESSOR
enum { LANES = 2 };
#endif
enum { TILE_ROWS = 4, TILE_COLUMNS = 8, TILE_VECTORS = TILE_COLUMNS / LANES };

typedef Py_ssize_t Size;
typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#define EACH(at, count) for (Size at = 0; at < (count); at++)

static void copy(double *to, const double *from, Size count) { memcpy(to, from, 8 * (size_t)count); }

static double dot(const double *first, const double *second, Size count) {
    double sum = 0.0;
    EACH(at, count) sum += first[at] * second[at];
    return sum;
}

/* As NumPy's, it keeps a NaN. */
static double maximum(double first, double second) {
    return first > second || first != first ? first : second;
}

/* The entries of a matrix that are not zero. Those of row i are from starts[i] to starts[i + 1]. */
typedef struct {
    Size *starts, *columns;
    double *values;
} Sparse;

static void compress(Sparse to, const double *matrix, Size rows, Size columns) {
    Size count = to.starts[0] = 0;
    EACH(i, rows) {
        EACH(j, columns) {
            to.values[count] = matrix[i * columns + j];
            to.columns[count] = j;
            count += to.values[count] != 0.0;
        }
        to.starts[i + 1] = count;
    }
}

/* The sum of `count` rows of a matrix, each times its factor: those in `rows`, or the first. */
FOR_THIS_PROCESSOR
static void combine(double *to, const double *matrix, Size width, const double *factors,
                    const Size *rows, Size count) {
    Size j = 0;
    for (; j + 4 * LANES <= width; j += 4 * LANES) {
        Vector sums[4] = {{0.0}};
        EACH(k, count) {
            const Vector *row = (const Vector *)(matrix + (rows ? rows[k] : k) * width + j);
            EACH(part, 4) sums[part] += factors[k] * row[part];
        }
        EACH(part, 4) ((Vector *)(to + j))[part] = sums[part];
    }
    for (; j < width && width >= LANES; j += LANES) {
        const Size start = j + LANES <= width ? j : width - LANES;
        Vector sum = {0.0};
        EACH(k, count)
            sum += factors[k] * *(const Vector *)(matrix + (rows ? rows[k] : k) * width + start);
        *(Vector *)(to + start) = sum;
    }
    for (; j < width; j++) {
        to[j] = 0.0;
        EACH(k, count) to[j] += factors[k] * matrix[(rows ? rows[k] : k) * width + j];
    }
}

/* A B, for A of `rows` by `inner`. */
static void multiply(double *to, const double *a, const double *b, Size rows, Size inner,
                     Size width) {
    EACH(i, rows) combine(to + i * width, b, width, a + i * inner, NULL, inner);
}

/* H B. */
static void multiply_sparse(double *to, Sparse h, const double *b, Size rows, Size width) {
    EACH(i, rows) {
        const Size start = h.starts[i];
        combine(to + i * width, b, width, h.values + start, h.columns + start,
                h.starts[i + 1] - start);
    }
}

/* C H', which is known to be symmetric. */
static void symmetric_product(double *to, const double *c, Sparse h, Size rows, Size width) {
    EACH(i, rows) EACH(j, i + 1) {
        double sum = 0.0;
        for (Size at = h.starts[j]; at < h.starts[j + 1]; at++)
            sum += h.values[at] * c[i * width + h.columns[at]];
        to[i * rows + j] = to[j * rows + i] = sum;
    }
}

/* P - A' B, which is known to be symmetric, for A and B of `depth` by n. The upper triangle is
 * worked out in tiles that fit the registers. At the edges they overlap. */
FOR_THIS_PROCESSOR
static void less_product(double *to, const double *p, const double *a, const double *b, Size depth,
                         Size n) {
    for (Size top = 0; top < n && n >= TILE_COLUMNS; top += TILE_ROWS) {
        const Size i = top + TILE_ROWS <= n ? top : n - TILE_ROWS;
        for (Size left = i; left < n; left += TILE_COLUMNS) {
            const Size j = left + TILE_COLUMNS <= n ? left : n - TILE_COLUMNS;
            Vector sums[TILE_ROWS][TILE_VECTORS] = {{{0.0}}};
            EACH(k, depth) EACH(row, TILE_ROWS) EACH(part, TILE_VECTORS)
                sums[row][part] += a[k * n + i + row] * ((const Vector *)(b + k * n + j))[part];
            EACH(row, TILE_ROWS) EACH(part, TILE_VECTORS) {
                const Size at = (i + row) * n + j + part * LANES;
                *(Vector *)(to + at) = *(const Vector *)(p + at) - sums[row][part];
            }
        }
    }
    for (Size i = 0; i < n && n < TILE_COLUMNS; i++)
        for (Size j = i; j < n; j++) {
            to[i * n + j] = p[i * n + j];
            EACH(k, depth) to[i * n + j] -= a[k * n + i] * b[k * n + j];
        }
    EACH(i, n) EACH(j, i) to[i * n + j] = to[j * n + i];
}

/* The lower triangle becomes L, with S = L L' (Cholesky). False if S is not positive. */
static int factorise(double *s, Size size) {
    EACH(j, size) {
        const double square = s[j * size + j] - dot(s + j * size, s + j * size, j);
        if (!(square > 0.0)) return 0;
        const double inverse = 1.0 / (s[j * size + j] = sqrt(square));
        for (Size i = j + 1; i < size; i++)
            s[i * size + j] = (s[i * size + j] - dot(s + i * size, s + j * size, j)) * inverse;
    }
    return 1;
}

/* B becomes L^-1 B. `row` has room for one of its rows. */
static void whiten(double *b, const double *l, Size size, Size width, double *row) {
    EACH(i, size) {
        const double inverse = 1.0 / l[i * size + i];
        combine(row, b, width, l + i * size, NULL, i);
        EACH(j, width) b[i * width + j] = (b[i * width + j] - row[j]) * inverse;
    }
}

/* In place, by Gauss and Jordan with pivots by row. False if it is singular. `log_size` becomes the
 * logarithm of the determinant's size. */
FOR_THIS_PROCESSOR
static int invert(double *a, Size size, Size *pivots, double *log_size) {
    double product = 1.0, held;
    *log_size = 0.0;
    EACH(k, size) {
        Size best = k;
        for (Size i = k + 1; i < size; i++)
            if (fabs(a[i * size + k]) > fabs(a[best * size + k])) best = i;
        double *lead = a + k * size, *other = a + (pivots[k] = best) * size;
        if (best != k) EACH(j, size) held = lead[j], lead[j] = other[j], other[j] = held;
        const double pivot = lead[k], inverse = 1.0 / pivot;
        if (pivot == 0.0) return 0;
        product *= fabs(pivot);
        if (product > 1e100 || product < 1e-100) *log_size += log(product), product = 1.0;
        EACH(j, size) lead[j] *= inverse;
        EACH(i, size) if (i != k) {
            double *restrict row = a + i * size;
            const double factor = row[k];
            EACH(j, size) row[j] -= factor * lead[j];
            row[k] = -factor * inverse;
        }
        lead[k] = inverse;
    }
    for (Size k = size - 1; k >= 0; k--)
        if (pivots[k] != k) EACH(i, size) {
            double *row = a + i * size;
            held = row[k], row[k] = row[pivots[k]], row[pivots[k]] = held;
        }
    *log_size += log(product);
    return 1;
}
