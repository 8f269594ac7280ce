/* Propagation, distances and merging. Each kernel is described at its twin in by_numpy.py. */

/* To within half a turn. */
static double wrapped(double angle) {
    return angle - 2.0 * Py_MATH_PI * floor(angle / (2.0 * Py_MATH_PI) + 0.5);
}

KERNEL(propagated) {
    Call call;
    begin(&call, count, 4);
    if (call.failed) return NULL;
    Size step = 0, noise_step = 0;
    const double *all = input(&call, given[0], given[3] == Py_None ? "Nnn" : "Mnn");
    const int64_t *rows = given[3] == Py_None ? NULL : indices(&call, given[3], "N", 'M');
    const double *jacobians = broadcast(&call, given[1], "Ncc", &step);
    const double *noise = broadcast(&call, given[2], "Ncc", &noise_step);
    const Size n = SIZE('n'), c = SIZE('c');
    if (c > n) fail(&call, PyExc_ValueError, "the Jacobians have more states than there are");
    double *to = output(&call, "Nnn"), *corner = scratch(&call, c * c);
    const Sparse f = sparse_room(&call, c, c);
    for (Size i = 0; !call.failed && i < SIZE('N'); i++, to += n * n) {
        const double *p = all + (rows ? rows[i] : i) * n * n;
        if (step || !i) compress(f, jacobians + i * step, c, c);
        multiply_sparse(to, f, p, c, n);
        symmetric_product(corner, to, f, c, n);
        EACH(k, c) EACH(j, c) to[k * n + j] = corner[k * c + j] + noise[i * noise_step + k * c + j];
        for (Size k = c; k < n; k++) {
            EACH(j, c) to[k * n + j] = to[j * n + k];
            copy(to + k * n + c, p + k * n + c, n - c);
        }
    }
    return end(&call);
}

KERNEL(scaled) {
    Call call;
    begin(&call, count, 3);
    if (call.failed) return NULL;
    const double *p = input(&call, given[0], "Nnn"), *factors = broadcast(&call, given[1], "Nn", NULL);
    const double *variances = broadcast(&call, given[2], "Nn", NULL);
    const Size n = SIZE('n');
    double *restrict to = output(&call, "Nnn");
    for (Size i = 0; to && i < SIZE('N'); i++, factors += n, variances += n)
        for (Size k = 0; k < n; k++, p += n, to += n) {
            EACH(j, n) to[j] = p[j] * (factors[k] * factors[j]);
            to[k] += variances[k];
        }
    return end(&call);
}

KERNEL(shares_of) {
    Call call;
    begin(&call, count, 1);
    if (call.failed) return NULL;
    const Py_buffer *view = view_of(&call, given[0], 0);
    const char *shape = view && view->ndim == 1 ? "J" : "JNK";
    const double *logs = values_of(&call, view, shape, 0, NULL);
    const Size J = SIZE('J'), step = shape[1] ? SIZE('N') * SIZE('K') : 1;
    double *to = output(&call, shape);
    for (Size at = 0; to && at < step; at++) {
        double most = -INFINITY, sum = 0.0;
        EACH(j, J) most = maximum(logs[j * step + at], most);
        EACH(j, J) sum += to[j * step + at] = exp(logs[j * step + at] - most);
        EACH(j, J) to[j * step + at] /= sum;
    }
    return end(&call);
}

KERNEL(centre) {
    Call call;
    begin(&call, count, 3);
    if (call.failed) return NULL;
    const double *weights = input(&call, given[0], "N"), *means = input(&call, given[1], "Nn");
    const Size n = SIZE('n'), angle = index_into(&call, given[2], 'n');
    double *to = output(&call, "n"), sum = 0.0, x = 0.0, y = 0.0;
    if (call.failed) return end(&call);
    multiply(to, weights, means, 1, SIZE('N'), n);
    EACH(i, SIZE('N')) {
        sum += weights[i];
        x += weights[i] * cos(means[i * n + angle]), y += weights[i] * sin(means[i * n + angle]);
    }
    EACH(j, n) to[j] /= sum;
    to[angle] = atan2(y, x);
    return end(&call);
}

KERNEL(faded) {
    Call call;
    begin(&call, count, 5);
    if (call.failed) return NULL;
    const double *memory = input(&call, given[0], "Nem");
    const int64_t *slots = integers(&call, given[1], "K");
    const Size e = SIZE('e'), m = SIZE('m'), K = SIZE('K'), kind = index_into(&call, given[2], 'm');
    const double *values = broadcast(&call, given[3], "NK", NULL), gain = number(&call, given[4]);
    for (Size k = 0; !call.failed && k < K; k++)
        if (slots[k] < -e || slots[k] >= e) fail(&call, PyExc_ValueError, "an index is out of range");
    double *to = output(&call, "Nem");
    if (to) copy(to, memory, SIZE('N') * e * m);
    for (Size i = 0; to && i < SIZE('N'); i++) EACH(k, K) {
        const Size at = (i * e + (slots[k] + e) % e) * m + kind;
        to[at] = memory[at] + gain * (values[i * K + k] - memory[at]);
    }
    return end(&call);
}

KERNEL(normalised_squares) {
    Call call;
    begin(&call, count, 2);
    if (call.failed) return NULL;
    const double *gaps = input(&call, given[0], "NK"), *spreads = input(&call, given[1], "NKK");
    const Size K = SIZE('K');
    double *squares = output(&call, "N"), *inverse = scratch(&call, K * K), log_size;
    Size *pivots = scratch(&call, K);
    for (Size i = 0; !call.failed && i < SIZE('N'); i++, gaps += K) {
        copy(inverse, spreads + i * K * K, K * K);
        if (!invert(inverse, K, pivots, &log_size))
            fail(&call, linear_algebra_error, "a matrix is singular");
        squares[i] = 0.0;
        EACH(k, K) squares[i] += gaps[k] * dot(inverse + k * K, gaps, K);
    }
    return end(&call);
}

KERNEL(distances) {
    Call call;
    begin(&call, count, 2);
    if (call.failed) return NULL;
    const double *points = input(&call, given[0], "Nn"), *others = input(&call, given[1], "Kn");
    const Size n = SIZE('n');
    double *to = output(&call, "NK");
    for (Size i = 0; to && i < SIZE('N'); i++, points += n) EACH(k, SIZE('K')) {
        double sum = 0.0;
        EACH(j, n) sum += (others[k * n + j] - points[j]) * (others[k * n + j] - points[j]);
        *to++ = sqrt(sum);
    }
    return end(&call);
}

/* Adds a share of one mixand's expected square about a point. `offset` becomes its mean's. */
FOR_THIS_PROCESSOR
static void add_spread(double *restrict to, double *offset, double share, const double *point,
                       const double *mean, const double *covariance, Size n, Size angle) {
    EACH(j, n) offset[j] = mean[j] - point[j];
    if (angle >= 0) offset[angle] = wrapped(offset[angle]);
    EACH(k, n) EACH(j, n) to[k * n + j] += share * (covariance[k * n + j] + offset[k] * offset[j]);
}

KERNEL(spread_about) {
    Call call;
    begin(&call, count, 5);
    if (call.failed) return NULL;
    const double *point = input(&call, given[0], "n"), *weights = input(&call, given[1], "N");
    const double *means = input(&call, given[2], "Nn"), *p = input(&call, given[3], "Nnn");
    const Size n = SIZE('n'), angle = index_into(&call, given[4], 'n');
    double *to = output(&call, "nn"), *offsets = output(&call, "Nn");
    if (call.failed) return end(&call);
    EACH(at, n * n) to[at] = 0.0;
    EACH(i, SIZE('N'))
        add_spread(to, offsets + i * n, weights[i], point, means + i * n, p + i * n * n, n, angle);
    EACH(k, n) EACH(j, k) to[k * n + j] = to[j * n + k] = 0.5 * (to[k * n + j] + to[j * n + k]);
    return end(&call);
}

KERNEL(grouped) {
    Call call;
    begin(&call, count, 8);
    if (call.failed) return NULL;
    const double *means = input(&call, given[0], "Nn"), *p = input(&call, given[1], "Nnn");
    const int64_t *beliefs = integers(&call, given[2], "N");
    const int64_t *order = indices(&call, given[3], "N", 'N');
    const int64_t *compared = indices(&call, given[4], "c", 'n');
    const int64_t *sized = indices(&call, given[5], "s", 'n');
    const double limit = number(&call, given[6]), within = number(&call, given[7]);
    const Size N = SIZE('N'), n = SIZE('n');
    int64_t *groups = result(&call, "N", 1);
    double *log_sizes = scratch(&call, N);
    if (call.failed) return end(&call);
#define VARIANCE(row, state) (p[(row) * n * n + (state) * (n + 1)] + 1e-9)
    EACH(i, N) {
        double size = 1.0;
        EACH(at, SIZE('s')) size *= VARIANCE(i, sized[at]);
        log_sizes[i] = log(size), groups[i] = i;
    }
    for (Size rank = 0; rank < N && (double)rank < limit; rank++)
        for (Size later = rank + 1; later < N; later++) {
            const int64_t a = order[rank], b = order[later];
            if (groups[a] != a || groups[b] != b || beliefs[a] != beliefs[b]) continue;
            double sum = (log_sizes[a] - log_sizes[b]) * (log_sizes[a] - log_sizes[b]);
            EACH(at, SIZE('c')) {
                const int64_t state = compared[at];
                const double plain = means[a * n + state] - means[b * n + state];
                const double gap = at ? plain : wrapped(plain);
                sum += gap * gap / -maximum(-VARIANCE(a, state), -VARIANCE(b, state));
            }
            if (sum < within) groups[b] = a;
        }
    return end(&call);
}

KERNEL(collapsed) {
    Call call;
    begin(&call, count, 6);
    if (call.failed) return NULL;
    const double *means = input(&call, given[0], "Nn"), *p = input(&call, given[1], "Nnn");
    const double *shares = input(&call, given[2], "N");
    const int64_t *groups = indices(&call, given[3], "N", 'N');
    const int64_t *leaders = indices(&call, given[4], "L", 'N');
    const Size N = SIZE('N'), n = SIZE('n'), angle = index_into(&call, given[5], 'n');
    double *mean = output(&call, "Ln"), *to = output(&call, "Lnn");
    double *gaps = scratch(&call, N * n), *move = scratch(&call, n), *offset = scratch(&call, n);
    for (Size at = 0; !call.failed && at < SIZE('L'); at++, mean += n, to += n * n) {
        const int64_t leader = leaders[at];
        Size members = 0;
        EACH(j, n) move[j] = 0.0;
        EACH(i, N) if (groups[i] == leader) {
            EACH(j, n) gaps[i * n + j] = means[i * n + j] - means[leader * n + j];
            gaps[i * n + angle] = wrapped(gaps[i * n + angle]);
            EACH(j, n) move[j] += shares[i] * gaps[i * n + j];
            members++;
        }
        EACH(j, n) mean[j] = means[leader * n + j] + move[j];
        if (members == 1 && groups[leader] == leader && shares[leader] == 1.0) {
            copy(to, p + leader * n * n, n * n);
            continue;
        }
        EACH(j, n * n) to[j] = 0.0;
        EACH(i, N) if (groups[i] == leader)
            add_spread(to, offset, shares[i], move, gaps + i * n, p + i * n * n, n, -1);
    }
    return end(&call);
}
