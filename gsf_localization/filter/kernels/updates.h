/* Measurement updates. Each kernel is described at its twin in by_numpy.py. */

#define KERNEL(name) \
    static PyObject *name(PyObject *Py_UNUSED(module), PyObject *const *given, Py_ssize_t count)
#define SIZE(letter) call.sizes[(int)(letter)]

static Sparse sparse_room(Call *call, Size rows, Size columns) {
    Sparse room;
    room.starts = scratch(call, rows + 1);
    room.columns = scratch(call, rows * columns);
    room.values = scratch(call, rows * columns);
    return room;
}

KERNEL(gaussian_posterior) {
    Call call;
    begin(&call, count, 7);
    if (call.failed) return NULL;
    Size step = 0;
    const double *means = input(&call, given[0], "Nn"), *covariances = input(&call, given[1], "Nnn");
    const double *residuals = input(&call, given[2], "NK");
    const double *jacobians = broadcast(&call, given[3], "NKn", &step);
    const double *variances = broadcast(&call, given[4], "NK", NULL);
    const double *shared = given[5] == Py_None ? NULL : input(&call, given[5], "KK");
    const double *uses = given[6] == Py_None ? NULL : input(&call, given[6], "N");
    const Size n = SIZE('n'), K = SIZE('K');
    double *logs = output(&call, "N"), *new_means = output(&call, "Nn");
    double *new_covariances = output(&call, "Nnn"), *gains = scratch(&call, K * n);
    double *s = scratch(&call, K * K), *errors = scratch(&call, K), *row = scratch(&call, n + 1);
    const Sparse h = sparse_room(&call, K, n);
    for (Size i = 0; !call.failed && i < SIZE('N'); i++) {
        const double *p = covariances + i * n * n;
        if (step || !i) compress(h, jacobians + i * step, K, n);
        copy(new_means + i * n, means + i * n, n);
        logs[i] = 0.0;
        if (uses && uses[i] == 0.0) {
            copy(new_covariances + i * n * n, p, n * n);
            continue;
        }
        multiply_sparse(gains, h, p, K, n);
        symmetric_product(s, gains, h, K, n);
        EACH(k, K) s[k * K + k] += variances[i * K + k];
        if (shared) EACH(at, K * K) s[at] += shared[at];
        if (!factorise(s, K)) {
            fail(&call, linear_algebra_error, "a covariance is not positive");
            break;
        }
        copy(errors, residuals + i * K, K);
        whiten(errors, s, K, 1, row);
        whiten(gains, s, K, n, row);
        EACH(k, K) logs[i] -= log(s[k * K + k]) + 0.5 * errors[k] * errors[k];
        multiply(row, errors, gains, 1, K, n);
        EACH(j, n) new_means[i * n + j] += row[j];
        less_product(new_covariances + i * n * n, p, gains, gains, K, n);
    }
    return end(&call);
}

KERNEL(projected) {
    Call call;
    begin(&call, count, 3);
    if (call.failed) return NULL;
    Size step = 0;
    const double *covariances = input(&call, given[0], "Nnn");
    const double *jacobians = broadcast(&call, given[1], "Nmn", &step);
    const double *design = given[2] == Py_None ? NULL : input(&call, given[2], "Km");
    const Size n = SIZE('n'), m = SIZE('m'), K = SIZE('K') = design ? SIZE('K') : m;
    double *cross = output(&call, "Nmn"), *prior = output(&call, "Nmm");
    double *spreads = output(&call, "NK"), *row = scratch(&call, m);
    const Sparse h = sparse_room(&call, m, n);
    for (Size i = 0; !call.failed && i < SIZE('N'); i++, cross += m * n, prior += m * m) {
        if (step || !i) compress(h, jacobians + i * step, m, n);
        multiply_sparse(cross, h, covariances + i * n * n, m, n);
        symmetric_product(prior, cross, h, m, n);
        EACH(k, K) {
            if (design) multiply(row, design + k * m, prior, 1, m, m);
            *spreads++ = maximum(design ? dot(row, design + k * m, m) : prior[k * m + k], 0.0);
        }
    }
    return end(&call);
}

/* The components of one measurement's noise lie `step` values apart. */
typedef struct {
    const double *weights, *means, *variances;
    Size count, step;
    double least_density;
} Noise;

typedef struct {
    double precision, pull, density, direct;
} Site;

static Site site_of(Noise noise, Size at, double residual, double spread, int is_wide) {
    double density = noise.least_density, direct = 0.0, shift = 0.0, shrink = 0.0;
    EACH(j, noise.count) {
        const Size own = j * noise.step + at;
        const double inverse = 1.0 / (spread + noise.variances[own]);
        const double error = residual - noise.means[own], slope = error * inverse;
        const double odds = noise.weights[own] * sqrt(inverse) * exp(-0.5 * error * slope);
        density += odds, shift += odds * slope, shrink += odds * (inverse - slope * slope);
        if (!j) direct = odds;
    }
    const double total = spread + noise.variances[at];
    shift /= density;
    shrink = maximum(shrink / density + shift * shift, 0.0);
    if (is_wide)
        shrink = maximum(shrink, fabs(shift) / (fabs(residual) + sqrt(total)) * spread / total);
    const double kept = maximum(1.0 - shrink * spread, noise.variances[at] / total);
    return (Site){shrink / kept, shift / kept, density, direct / density};
}

KERNEL(densities) {
    Call call;
    begin(&call, count, 6);
    if (call.failed) return NULL;
    const double *own[2], *parts[3];
    broadcast_together(&call, given, 2, "NK", own);
    broadcast_together(&call, given + 2, 3, "JNK", parts);
    const double least = number(&call, given[5]);
    const Size all = SIZE('N') * SIZE('K');
    double *sums = output(&call, "NK");
    for (Size at = 0; sums && at < all; at++) {
        sums[at] = least;
        EACH(j, SIZE('J')) {
            const double inverse = 1.0 / (own[1][at] + parts[2][j * all + at]);
            const double error = own[0][at] - parts[1][j * all + at];
            sums[at] += parts[0][j * all + at] * sqrt(inverse) * exp(-0.5 * error * error * inverse);
        }
    }
    return end(&call);
}

/* D' diag(factors) B, for B of K by `width`. Without a design, D is the identity. */
static void weigh(double *to, const double *design, const double *factors, const double *b, Size K,
                  Size m, Size width, double *column) {
    EACH(i, m) {
        if (design) {
            EACH(k, K) column[k] = design[k * m + i] * factors[k];
            multiply(to + i * width, column, b, 1, K, width);
        } else {
            EACH(j, width) to[i * width + j] = factors[i] * b[i * width + j];
        }
    }
}

KERNEL(mixture_posterior) {
    Call call;
    begin(&call, count, 13);
    if (call.failed) return NULL;
    const double *means = input(&call, given[0], "Nn"), *covariances = input(&call, given[1], "Nnn");
    const double *crosses = input(&call, given[2], "Nmn"), *priors = input(&call, given[3], "Nmm");
    const double *design = given[5] == Py_None ? NULL : input(&call, given[5], "Km");
    const Size n = SIZE('n'), m = SIZE('m'), K = SIZE('K') = design ? SIZE('K') : m;
    const double *first_spreads = input(&call, given[4], "NK");
    const double *residuals = input(&call, given[6], "NK"), *parts[3];
    broadcast_together(&call, given + 7, 3, "JNK", parts);
    const double *all_shares = broadcast(&call, given[10], "NK", NULL);
    const double passes = number(&call, given[11]), least = number(&call, given[12]);
    if (!call.failed && !(passes >= 1.0 && passes < 1e3 && SIZE('J') > 0))
        fail(&call, PyExc_ValueError, "an update needs a pass and a component");
    const Noise noise = {parts[0], parts[1], parts[2], SIZE('J'), SIZE('N') * K, least};
    double *logs = output(&call, "N"), *new_means = output(&call, "Nn");
    double *new_covariances = output(&call, "Nnn"), *direct = output(&call, "NK");
    double *innovations = output(&call, "NK"), *all_spreads = output(&call, "NK");
    double *system = scratch(&call, m * m), *gain = scratch(&call, m * m);
    double *room = scratch(&call, (K + m) * m), *narrowing = scratch(&call, m * n);
    double *centres = scratch(&call, K), *factors = scratch(&call, K), *pulls = scratch(&call, K);
    double *pull = scratch(&call, m), *step = scratch(&call, m), *row = scratch(&call, K + m + n);
    Site *sites = scratch(&call, 4 * K);
    Size *pivots = scratch(&call, m);
    for (Size i = 0; !call.failed && i < SIZE('N'); i++) {
        const double *prior = priors + i * m * m, *cross = crosses + i * m * n;
        const double *shares = all_shares + i * K, *seen = design ? room : prior;
        double *spreads = all_spreads + i * K, log_size = 0.0;
        if (design) multiply(room, design, prior, K, m, m);
        copy(spreads, first_spreads + i * K, K);
        EACH(k, K) centres[k] = 0.0;
        for (int remaining = (int)passes - 1; remaining >= 0; remaining--) {
            EACH(k, K) {
                const double counted = remaining ? 1.0 : shares[k];
                const double residual = residuals[i * K + k] - centres[k];
                sites[k] = site_of(noise, i * K + k, residual, spreads[k], passes > 1.0);
                sites[k].pull += sites[k].precision * centres[k];
                factors[k] = sites[k].precision * counted, pulls[k] = sites[k].pull * counted;
            }
            if (design) multiply(pull, pulls, design, 1, K, m);
            else copy(pull, pulls, m);
            weigh(system, design, factors, seen, K, m, m, row);
            EACH(k, m) system[k * m + k] += 1.0;
            if (!invert(system, m, pivots, &log_size)) {
                fail(&call, linear_algebra_error, "a matrix is singular");
                return end(&call);
            }
            EACH(k, m) step[k] = dot(system + k * m, pull, m);
            if (remaining) EACH(k, K) {
                double joint = 0.0;
                if (design) multiply(row, seen + k * m, system, 1, m, m);
                EACH(j, m)
                    joint += design ? row[j] * design[k * m + j] : seen[k * m + j] * system[j * m + k];
                joint = maximum(joint, 0.0);
                const double kept = maximum(1.0 - sites[k].precision * joint, 1e-6);
                spreads[k] = joint / kept;
                centres[k] = (dot(seen + k * m, step, m) - joint * sites[k].pull) / kept;
            }
        }
        multiply(row, step, prior, 1, m, m);
        logs[i] = 0.5 * (dot(pull, row, m) - log_size);
        EACH(k, K) {
            const Site site = sites[k];
            const double widening = 1.0 + spreads[k] * site.precision;
            const double slope = site.pull - site.precision * centres[k];
            const double exponent =
                slope * slope * spreads[k] / widening + centres[k] * (site.pull + slope);
            logs[i] += shares[k] * (log(site.density * sqrt(widening)) - 0.5 * exponent);
            direct[i * K + k] = site.direct;
            innovations[i * K + k] = residuals[i * K + k] - centres[k];
        }
        multiply(row, step, cross, 1, m, n);
        EACH(j, n) new_means[i * n + j] = means[i * n + j] + row[j];
        if (design) {
            weigh(room, design, factors, design, K, m, m, row);
            multiply(gain, system, room, m, m, m);
        } else {
            EACH(k, m) EACH(j, m) gain[k * m + j] = system[k * m + j] * factors[j];
        }
        EACH(k, m) EACH(j, k)
            gain[k * m + j] = gain[j * m + k] = 0.5 * (gain[k * m + j] + gain[j * m + k]);
        multiply(narrowing, gain, cross, m, m, n);
        less_product(new_covariances + i * n * n, covariances + i * n * n, cross, narrowing, m, n);
    }
    return end(&call);
}

KERNEL(fitting_shares) {
    Call call;
    begin(&call, count, 6);
    if (call.failed) return NULL;
    const double *residuals = input(&call, given[0], "NK"), *spreads = input(&call, given[1], "NK");
    const double *weights = broadcast(&call, given[2], "NK", NULL);
    const double *variances = broadcast(&call, given[3], "NK", NULL);
    const double *groups = input(&call, given[4], "KG"), gate = number(&call, given[5]);
    const Size K = SIZE('K'), G = SIZE('G');
    double *to = output(&call, "NG");
    for (Size i = 0; to && i < SIZE('N'); i++) EACH(g, G) {
        double fitting = 0.0, all = 0.0;
        for (Size k = 0, at = i * K; k < K; k++, at++) {
            const double weight = weights[at] * groups[k * G + g];
            fitting += weight * (residuals[at] * residuals[at] < gate * (spreads[at] + variances[at]));
            all += weight;
        }
        *to++ = all > 0.0 ? fitting / all : 1.0;
    }
    return end(&call);
}

KERNEL(snooped) {
    Call call;
    begin(&call, count, 5);
    if (call.failed) return NULL;
    const double *spread = input(&call, given[0], "KK"), *residuals = input(&call, given[1], "K");
    const double *squares = input(&call, given[2], "J"), *priors = input(&call, given[3], "JK");
    const int64_t *first = indices(&call, given[4], "K", 'J');
    const Size K = SIZE('K'), J = SIZE('J');
    int64_t *kinds = result(&call, "K", 1);
    double *errors = output(&call, "K"), *variances = output(&call, "JK");
    double *logs = output(&call, "JK"), *fit = output(&call, ""), log_size;
    double *inverse = scratch(&call, K * K), *column = scratch(&call, K);
    Size *pivots = scratch(&call, K);
    if (call.failed) return end(&call);
    copy(inverse, spread, K * K);
    EACH(k, K) inverse[k * K + k] += squares[kinds[k] = first[k]];
    if (!invert(inverse, K, pivots, &log_size))
        fail(&call, linear_algebra_error, "a matrix is singular");
    for (Size round = 0; !call.failed && round < 3 * K; round++) {
        Size at = -1, kind = 0;
        double most = 1e-3;
        EACH(k, K) {
            const double precision = maximum(inverse[k * K + k], 1e-9);
            const double own = maximum(1.0 / precision - squares[kinds[k]], 1e-7);
            errors[k] = dot(inverse + k * K, residuals, K) / precision;
            EACH(j, J) {
                const double variance = variances[j * K + k] = own + squares[j];
                logs[j * K + k] =
                    priors[j * K + k] - 0.5 * (errors[k] * errors[k] / variance + log(variance));
            }
            EACH(j, J) if (logs[j * K + k] - logs[kinds[k] * K + k] > most)
                most = logs[j * K + k] - logs[kinds[k] * K + k], at = k, kind = j;
        }
        if (at < 0) break;
        const double change = squares[kind] - squares[kinds[at]];
        const double precision = maximum(inverse[at * K + at], 1e-9);
        copy(column, inverse + at * K, K);
        EACH(k, K) {
            const double factor = column[k] / (1.0 / change + precision);
            EACH(j, K) inverse[k * K + j] -= factor * column[j];
        }
        log_size += log(fabs(1.0 + change * precision) + 1e-300);
        kinds[at] = kind;
    }
    *fit = -0.5 * log_size;
    EACH(k, K)
        *fit += priors[kinds[k] * K + k] - 0.5 * residuals[k] * dot(inverse + k * K, residuals, K);
    return end(&call);
}
