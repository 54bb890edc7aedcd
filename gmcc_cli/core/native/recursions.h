/* Recursions over the rows of a whole array. They need no vector paths. */

/* Divides each column by the polynomial 1 + a[1] z^-1 + ..., in place and from rest. */
static void divide_real(double *x, Py_ssize_t rows, Py_ssize_t columns, const double *a,
                        Py_ssize_t order)
{
    for (Py_ssize_t n = 1; n < rows; n++) {
        double *row = x + n * columns;
        EACH(c, columns) {
            double sum = row[c];
            for (Py_ssize_t k = order < n ? order : n; k > 0; k--) sum -= a[k] * row[c - k * columns];
            row[c] = fabs(sum) < 1e-200 ? 0 : sum; /* subnormal numbers are slow */
        }
    }
}

/* The same for complex values, which are pairs of doubles. */
static void divide_complex(double *x, Py_ssize_t rows, Py_ssize_t columns, const double *a,
                           Py_ssize_t order)
{
    for (Py_ssize_t n = 1; n < rows; n++)
        EACH(c, columns) {
            double *value = x + 2 * (n * columns + c), real = value[0], imag = value[1];
            for (Py_ssize_t k = order < n ? order : n; k > 0; k--) {
                const double *past = value - 2 * k * columns;
                real -= a[2 * k] * past[0] - a[2 * k + 1] * past[1];
                imag -= a[2 * k] * past[1] + a[2 * k + 1] * past[0];
            }
            value[0] = fabs(real) < 1e-200 ? 0 : real;
            value[1] = fabs(imag) < 1e-200 ? 0 : imag;
        }
}

static PyObject *divide(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer x, a;
    Py_ssize_t columns;
    int is_complex;
    if (!PyArg_ParseTuple(arguments, "w*y*np", &x, &a, &columns, &is_complex)) return NULL;
    Py_ssize_t size = (is_complex ? 2 : 1) * (Py_ssize_t)sizeof(double);
    if (columns > 0) {
        Py_BEGIN_ALLOW_THREADS
        (is_complex ? divide_complex : divide_real)(x.buf, x.len / size / columns, columns, a.buf,
                                                    a.len / size - 1);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&x);
    PyBuffer_Release(&a);
    return Py_NewRef(Py_None);
}

enum { SKIP, OBSERVE, JUMP };
enum { WALK, TREND, COLOUR, POLE, LEVEL, SLOPE, JUMP_SIZE, PARAMETERS };
enum { LL, LS, LC, SS, SC, CC, GAIN_L, GAIN_S, GAIN_C, ROOT, PER_MODEL };

/* One row of `models` covariance recursions. Each quantity is an array with one value a model. */
static void kalman_covariances(double *restrict p, const double *restrict q, double *restrict variance,
                               Py_ssize_t models, int event, double white)
{
#define AT(array, name) array[(name) * models + m]
    double observed = event != SKIP, jumps = event == JUMP;
    INDEPENDENT(m, models) {
        double ll = AT(p, LL) + jumps * AT(q, JUMP_SIZE), pole = AT(q, POLE);
        double l = ll + AT(p, LC), s = AT(p, LS) + AT(p, SC), c = AT(p, LC) + AT(p, CC);
        double total = l + c + white, inverse = 1 / total;
        double gl = observed * l * inverse, gs = observed * s * inverse, gc = observed * c * inverse;
        double ls = AT(p, LS) - gl * s, ss = AT(p, SS) - gs * s, sc = AT(p, SC) - gs * c;
        AT(p, LL) = ll - gl * l + 2 * ls + ss + AT(q, WALK);
        AT(p, LS) = ls + ss;
        AT(p, LC) = pole * (AT(p, LC) - gl * c + sc);
        AT(p, SS) = ss + AT(q, TREND);
        AT(p, SC) = pole * sc;
        AT(p, CC) = pole * pole * (AT(p, CC) - gc * c - AT(q, COLOUR)) + AT(q, COLOUR);
        AT(p, GAIN_L) = gl, AT(p, GAIN_S) = gs, AT(p, GAIN_C) = gc, AT(p, ROOT) = sqrt(white * inverse);
        variance[m] = total / white;
    }
#undef AT
}

/* One row of the states. With `step` 0 all columns share one model, and with 1 each has its own. */
static inline void kalman_states(double *restrict row, double *restrict x, const double *restrict p,
                                 const double *restrict pole, Py_ssize_t columns, Py_ssize_t step)
{
    Py_ssize_t models = step ? columns : 1;
    double *restrict level = x, *restrict slope = x + columns, *restrict colour = x + 2 * columns;
    INDEPENDENT(c, columns) {
        const double *own = p + c * step;
        double error = row[c] - level[c] - colour[c];
        slope[c] += own[GAIN_S * models] * error;
        level[c] += own[GAIN_L * models] * error + slope[c];
        colour[c] = pole[c * step] * (colour[c] + own[GAIN_C * models] * error) + 1e-100;
        row[c] = error * own[ROOT * models];
    }
}

/* With one model, whitens the columns of x in place and stores each row's variance in `out`. */
static void kalman_whiten(double *x, const char *events, const double *white, const double *q,
                          double *out, double *p, Py_ssize_t rows, Py_ssize_t columns)
{
    EACH(n, rows) {
        kalman_covariances(p, q, out + n, 1, events[n], white[n]);
        kalman_states(x + n * columns, p + PER_MODEL, p, q + POLE, columns, 0);
    }
}

/* With one signal, stores each model's sum of squares in `out`, then its sum of log variances. */
static void kalman_score(const double *x, const char *events, const double *white, const double *q,
                         double *out, double *p, Py_ssize_t rows, Py_ssize_t models)
{
    double *states = p + PER_MODEL * models, *restrict row = states + 3 * models;
    double *restrict variance = row + models, *restrict product = variance + models;
    EACH(m, models) product[m] = 1, out[m] = out[models + m] = 0;
    EACH(n, rows) {
        EACH(m, models) row[m] = x[n];
        kalman_covariances(p, q, variance, models, events[n], white[n]);
        kalman_states(row, states, p, q + POLE * models, models, 1);
        if (events[n] != SKIP)
            EACH(m, models)
                out[m] += row[m] * row[m] * (1 / white[n]), product[m] *= variance[m];
        if (n % 8 == 7 || n == rows - 1) /* before the product can overflow */
            EACH(m, models) out[models + m] += log(product[m]), product[m] = 1;
    }
}

static PyObject *kalman(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer x, events, white, q, out;
    int scores;
    if (!PyArg_ParseTuple(arguments, "w*y*y*y*w*p", &x, &events, &white, &q, &out, &scores)) return NULL;
    Py_ssize_t size = sizeof(double), rows = events.len, models = q.len / size / PARAMETERS;
    Py_ssize_t columns = rows ? x.len / size / rows : 0;
    double *p = NULL;
    int fits = scores ? columns == 1 && out.len == 2 * models * size : models == 1 && out.len == rows * size;
    if (!fits || white.len != rows * size)
        PyErr_SetString(PyExc_ValueError, "the arrays do not fit together");
    else if (!(p = PyMem_Calloc((PER_MODEL + 6) * models + 3 * columns, size)))
        PyErr_NoMemory();
    else {
        memcpy(p + LL * models, (double *)q.buf + LEVEL * models, models * size);
        memcpy(p + SS * models, (double *)q.buf + SLOPE * models, models * size);
        memcpy(p + CC * models, (double *)q.buf + COLOUR * models, models * size);
        Py_BEGIN_ALLOW_THREADS
        if (scores) kalman_score(x.buf, events.buf, white.buf, q.buf, out.buf, p, rows, models);
        else kalman_whiten(x.buf, events.buf, white.buf, q.buf, out.buf, p, rows, columns);
        Py_END_ALLOW_THREADS
    }
    PyMem_Free(p);
    PyBuffer_Release(&x), PyBuffer_Release(&events), PyBuffer_Release(&white);
    PyBuffer_Release(&q), PyBuffer_Release(&out);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

#define RECURSION_METHODS \
    {"divide", divide, METH_VARARGS, "Filter each column by 1 / A, in place; see recursions.py."}, \
    {"kalman", kalman, METH_VARARGS, "Whiten signals, or score models; see recursions.py."}
