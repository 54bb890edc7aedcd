/* Loops along the columns of a tall matrix, in which each column is contiguous.
 * loops.h includes this once for each vector width. columns.py documents them. */

/* y = x through the FIR filter b, from rest. */
TARGET static void NAME(fir)(double *y, const double *x, Py_ssize_t rows, const double *b,
                             Py_ssize_t taps)
{
    for (Py_ssize_t n = 0; n < rows;)
        if (n + 1 >= taps && n + 4 * LANES <= rows) {
            Vector sums[4] = {0};
            EACH(k, taps) EACH(i, 4) sums[i] += b[k] * AT(x + n + i * LANES - k);
            EACH(i, 4) AT(y + n + i * LANES) = sums[i];
            n += 4 * LANES;
        } else {
            double sum = 0;
            EACH(k, n < taps ? n + 1 : taps) sum += b[k] * x[n - k];
            y[n++] = sum;
        }
}

#define DEPTH (CHUNK / LANES)
TARGET INLINE double NAME(chunk_dot)(const Vector a[DEPTH], const double *b)
{
    Vector sums[4] = {0};
    EACH(k, DEPTH / 4) EACH(i, 4) sums[i] += a[4 * k + i] * AT(b + (4 * k + i) * LANES);
    return NAME(across)(NAME(fold)(sums));
}

/* Householder reflections fold CHUNK rows at a time into r, which starts as the ridge. */
TARGET static void NAME(triangularise)(double *r, const double *const *columns, Py_ssize_t rows,
                                       Py_ssize_t size, double ridge, double *chunk)
{
    double *shares = chunk + size * CHUNK;
    EACH(j, size) r[j * size + j] = ridge * sqrt(NAME(dot)(columns[j], columns[j], rows)) + 1e-100;
    for (Py_ssize_t first = 0; first < rows; first += CHUNK) {
        Py_ssize_t count = rows - first < CHUNK ? rows - first : CHUNK;
        if (count < CHUNK) memset(chunk, 0, size * CHUNK * sizeof *chunk);
        EACH(j, size) memcpy(chunk + j * CHUNK, columns[j] + first, count * sizeof *chunk);
        EACH(j, size) {
            Vector own[DEPTH]; /* in registers */
            EACH(i, DEPTH) own[i] = AT(chunk + j * CHUNK + i * LANES);
            double *row = r + j * size;
            double norm = sqrt(row[j] * row[j] + NAME(chunk_dot)(own, chunk + j * CHUNK));
            double head = row[j] + norm, scale = 1 / (norm * head);
            row[j] = norm;
            /* All products come first, so that no update waits for its own. */
            for (Py_ssize_t c = j + 1; c < size; c++)
                shares[c] = scale * (head * row[c] + NAME(chunk_dot)(own, chunk + c * CHUNK));
            for (Py_ssize_t c = j + 1; c < size; c++) {
                const double share = shares[c];
                row[c] = share * head - row[c];
                EACH(i, DEPTH) AT(chunk + c * CHUNK + i * LANES) -= share * own[i];
            }
        }
    }
}
#undef DEPTH

/* Gaussian elimination of Hermitian systems (size, size + 1), one in each lane. A value is `parts`
 * doubles. Only the upper triangle is used, and no pivoting is needed. */
TARGET INLINE void NAME(eliminate)(double *x, const double *systems, Py_ssize_t count, Py_ssize_t size,
                                   double ridge, double rounding, Vector *re, const int parts)
{
    const Py_ssize_t width = size + 1;
    Vector *im = re + size * width;
    for (Py_ssize_t first = 0; first < count; first += LANES) {
        Py_ssize_t own[LANES]; /* spare lanes repeat the last system */
        EACH(l, LANES) own[l] = first + l < count ? first + l : count - 1;
        EACH(i, size) for (Py_ssize_t k = i * width + i; k < (i + 1) * width; k++) EACH(p, parts) EACH(l, LANES)
            LANE((p ? im : re)[k], l) = systems[(own[l] * size * width + k) * parts + p];
        Vector trace = {0};
        EACH(i, size) trace += re[i * width + i];
        EACH(i, size) re[i * width + i] += ridge + rounding * trace;
        EACH(i, size) {
            Vector *a = re + i * width, *b = im + i * width, inverse = a[i] = 1 / a[i];
            for (Py_ssize_t j = i + 1; j < size; j++) {
                const Vector c = a[j] * inverse, s = b[j] * -inverse;
                for (Py_ssize_t k = j; k < width; k++) {
                    re[j * width + k] -= c * a[k];
                    if (parts == 2) re[j * width + k] += s * b[k], im[j * width + k] -= c * b[k] + s * a[k];
                }
            }
        }
        for (Py_ssize_t i = size - 1; i >= 0; i--) {
            Vector *a = re + i * width, *b = im + i * width;
            for (Py_ssize_t k = i + 1; k < size; k++) {
                const Vector c = re[k * width + size], s = im[k * width + size];
                a[size] -= c * a[k];
                if (parts == 2) a[size] += s * b[k], b[size] -= c * b[k] + s * a[k];
            }
            a[size] *= a[i], b[size] *= a[i];
            EACH(p, parts) EACH(l, LANES) x[(own[l] * size + i) * parts + p] = LANE((p ? b : a)[size], l);
        }
    }
}

TARGET static void NAME(solve_each)(double *x, const double *systems, Py_ssize_t count, Py_ssize_t size,
                                    double ridge, double rounding, double *scratch, int is_complex)
{
    if (is_complex) NAME(eliminate)(x, systems, count, size, ridge, rounding, (Vector *)scratch, 2);
    else NAME(eliminate)(x, systems, count, size, ridge, rounding, (Vector *)scratch, 1);
}

/* A drift model in each lane: its parameters, the states' covariance, and the latest gains. */
typedef struct {
    Vector parameters[PARAMETERS], ll, ls, lc, ss, sc, cc, to_level, to_slope, to_colour;
    Vector level, slope, colour, squares, product, logs;
} NAME(Kalman);
#define Kalman NAME(Kalman)

/* For the models from `first` on. Spare lanes repeat the last. */
TARGET INLINE Kalman NAME(kalman_start)(const double *parameters, Py_ssize_t models, Py_ssize_t first)
{
    Kalman k = {0};
    EACH(p, PARAMETERS) EACH(l, LANES)
        LANE(k.parameters[p], l) = parameters[p * models + (first + l < models ? first + l : models - 1)];
    k.ll = k.parameters[LEVEL], k.ss = k.parameters[SLOPE], k.cc = k.parameters[COLOUR];
    k.product += 1;
    return k;
}

/* One row of the covariance recursion. Returns the prediction's variance, and sets its inverse. */
TARGET INLINE Vector NAME(kalman_step)(Kalman *k, int event, double white, Vector *inverse)
{
    const Vector *q = k->parameters, ll = k->ll + (double)(event == JUMP) * q[JUMP_SIZE];
    const Vector l = ll + k->lc, s = k->ls + k->sc, c = k->lc + k->cc, total = l + c + white;
    const Vector share = (*inverse = 1 / total) * (double)(event != SKIP);
    const Vector gl = l * share, gs = s * share, gc = c * share;
    const Vector ls = k->ls - gl * s, ss = k->ss - gs * s, sc = k->sc - gs * c;
    k->ll = ll - gl * l + 2 * ls + ss + q[WALK];
    k->ls = ls + ss;
    k->lc = q[POLE] * (k->lc - gl * c + sc);
    k->ss = ss + q[TREND];
    k->sc = q[POLE] * sc;
    k->cc = q[POLE] * q[POLE] * (k->cc - gc * c - q[COLOUR]) + q[COLOUR];
    k->to_level = gl + gs, k->to_slope = gs, k->to_colour = q[POLE] * gc;
    return total;
}

/* Stores each row's GAINS, for one model. */
TARGET static void NAME(kalman_gains)(double *gains, const Measured *m, const double *parameters)
{
    Kalman k = NAME(kalman_start)(parameters, 1, 0);
    for (Py_ssize_t n = 0; n < m->rows; n++, gains += GAINS) {
        Vector inverse;
        NAME(kalman_step)(&k, m->events[n], m->white[n], &inverse);
        gains[TO_LEVEL] = LANE(k.to_level, 0), gains[TO_SLOPE] = LANE(k.to_slope, 0);
        gains[TO_COLOUR] = LANE(k.to_colour, 0), gains[ROOT] = sqrt(m->white[n] * LANE(inverse, 0));
    }
}

/* Whitens the columns in place, four at a time so that no recursion waits for its last result. */
TARGET static void NAME(kalman_whiten)(double *x, Py_ssize_t rows, Py_ssize_t columns,
                                       const double *gains, double pole)
{
    for (Py_ssize_t first = 0; first < columns; first += 4) {
        double *own[4], level[4] = {0}, slope[4] = {0}, colour[4] = {0}, errors[4];
        EACH(i, 4) own[i] = x + rows * (first + i < columns ? first + i : columns - 1);
        EACH(n, rows) {
            const double *gain = gains + GAINS * n;
            EACH(i, 4) {
                errors[i] = own[i][n] - colour[i] - level[i];
                level[i] = (level[i] + slope[i]) + gain[TO_LEVEL] * errors[i];
                slope[i] += gain[TO_SLOPE] * errors[i];
                colour[i] = (pole * colour[i] + 1e-100) + gain[TO_COLOUR] * errors[i];
            }
            const double root = gain[ROOT];
            EACH(i, 4) own[i][n] = errors[i] * root;
        }
    }
}

/* Stores each model's sum of squared innovations, then each one's sum of log variances. */
TARGET static void NAME(kalman_scores)(double *scores, const double *x, const Measured *m,
                                       const double *parameters, Py_ssize_t models)
{
    for (Py_ssize_t first = 0; first < models; first += 2 * LANES) {
        Kalman both[2];
        const int count = first + LANES < models ? 2 : 1;
        EACH(i, 2) both[i] = NAME(kalman_start)(parameters, models, first + i * LANES);
        EACH(n, m->rows) for (Kalman *k = both; k < both + count; k++) {
            Vector inverse, error = x[n] - k->colour - k->level;
            Vector total = NAME(kalman_step)(k, m->events[n], m->white[n], &inverse);
            k->level += k->slope + k->to_level * error;
            k->slope += k->to_slope * error;
            k->colour = (k->parameters[POLE] * k->colour + 1e-100) + k->to_colour * error;
            if (m->events[n] != SKIP)
                k->squares += error * error * inverse, k->product *= total * (1 / m->white[n]);
            if (n == m->rows - 1 || (n % 4 == 0 && NAME(across)(k->product) > 1e150))
                EACH(l, LANES) LANE(k->logs, l) += log(LANE(k->product, l)), LANE(k->product, l) = 1;
        }
        for (Py_ssize_t i = 0; i < 2 * LANES && first + i < models; i++) {
            scores[first + i] = LANE(both[i / LANES].squares, i % LANES);
            scores[models + first + i] = LANE(both[i / LANES].logs, i % LANES);
        }
    }
}
#undef Kalman
