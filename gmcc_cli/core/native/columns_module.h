/* The Python face of columns.h, and division by a polynomial, which needs no vector paths. */

/* Divides each column by the polynomial 1 + a[1] z^-1 + ..., in place and from rest.
 * Here each row is contiguous. Tiny values become 0, since subnormal numbers are slow. */
static void divide_real(double *x, Py_ssize_t rows, Py_ssize_t columns, const double *a,
                        Py_ssize_t order)
{
    for (Py_ssize_t n = 1; n < rows; n++) {
        double *row = x + n * columns;
        for (Py_ssize_t k = order < n ? order : n; k > 0; k--)
            INDEPENDENT(c, columns) row[c] -= a[k] * row[c - k * columns];
        EACH(c, columns) row[c] = fabs(row[c]) < 1e-200 ? 0 : row[c];
    }
}

/* The same for one column. Each row waits for the last, so tiny values are sought only now and then. */
static void divide_column(double *x, Py_ssize_t rows, const double *a, Py_ssize_t order)
{
    for (Py_ssize_t n = 1; n < rows;) {
        double last = x[n - 1], largest = 0;
        for (Py_ssize_t stop = n + CHUNK < rows ? n + CHUNK : rows; n < stop; n++) {
            double sum = x[n];
            for (Py_ssize_t k = order < n ? order : n; k > 1; k--) sum -= a[k] * x[n - k];
            x[n] = last = sum - a[1] * last;
        }
        EACH(k, order < n ? order : n) largest = larger(largest, fabs(x[n - 1 - k]));
        if (largest < 1e-200) EACH(k, order < n ? order : n) x[n - 1 - k] = 0;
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
    Py_buffer v[2], *x = v, *a = v + 1;
    Py_ssize_t columns;
    int is_complex;
    if (!PyArg_ParseTuple(arguments, "w*y*np", x, a, &columns, &is_complex)) return NULL;
    Py_ssize_t parts = is_complex ? 2 : 1, order = DOUBLES(*a) / parts - 1;
    int fit = columns > 0 && order > 0;
    if (fit && columns == 1 && !is_complex) divide_column(x->buf, DOUBLES(*x), a->buf, order);
    else if (fit)
        (is_complex ? divide_complex : divide_real)(x->buf, DOUBLES(*x) / parts / columns, columns,
                                                    a->buf, order);
    return finished(fit, v, 2);
}

static PyObject *fir(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer v[3], *y = v, *x = v + 1, *b = v + 2;
    Py_ssize_t rows;
    if (!PyArg_ParseTuple(arguments, "w*y*y*n", y, x, b, &rows)) return NULL;
    int fit = rows > 0 && x->len == y->len;
    EACH(c, fit ? DOUBLES(*x) / rows : 0)
        path->fir((double *)y->buf + c * rows, (double *)x->buf + c * rows, rows, b->buf, DOUBLES(*b));
    return finished(fit, v, 3);
}

static PyObject *triangularise(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    PyObject *blocks;
    Py_buffer r;
    Py_ssize_t rows, size, found = 0, count = 0;
    double ridge;
    if (!PyArg_ParseTuple(arguments, "w*O!nnd", &r, &PyList_Type, &blocks, &rows, &size, &ridge))
        return NULL;
    Py_buffer *views = PyMem_Calloc(PyList_Size(blocks) + 1, sizeof *views);
    const double **columns = PyMem_Calloc(DOUBLES(r) + 1, sizeof *columns);
    int fit = rows > 0 && size > 0 && DOUBLES(r) / size == size;
    double *memory = PyMem_Malloc((fit * size * (CHUNK + 1) + MOST_LANES) * sizeof *memory);
    if (!(views && columns && memory)) fit = !!PyErr_NoMemory();
    for (; fit && count < PyList_Size(blocks); count++) {
        if (!(fit = PyObject_GetBuffer(PyList_GetItem(blocks, count), views + count, PyBUF_SIMPLE) == 0)) break;
        for (Py_ssize_t c = 0; c < DOUBLES(views[count]) / rows && found < size; c++)
            columns[found++] = (double *)views[count].buf + c * rows;
    }
    if ((fit = fit && found == size))
        path->triangularise(r.buf, columns, rows, size, ridge, ALIGNED(memory));
    PyBuffer_Release(&r);
    PyObject *result = finished(fit, views, count);
    PyMem_Free(views), PyMem_Free(columns), PyMem_Free(memory);
    return result;
}

static PyObject *solve_each(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer v[2], *x = v, *systems = v + 1;
    Py_ssize_t size;
    double ridge, rounding, *memory = NULL;
    int is_complex;
    if (!PyArg_ParseTuple(arguments, "w*y*nddp", x, systems, &size, &ridge, &rounding, &is_complex))
        return NULL;
    int fit = size > 0 && size <= DOUBLES(*x) && systems->len / (size + 1) == x->len;
    if (fit && !(memory = PyMem_Calloc((2 * size * (size + 1) + 1) * MOST_LANES, sizeof *memory)))
        fit = !!PyErr_NoMemory();
    if (fit)
        path->solve_each(x->buf, systems->buf, DOUBLES(*x) / size / (1 + is_complex), size, ridge,
                          rounding, ALIGNED(memory), is_complex);
    PyMem_Free(memory);
    return finished(fit, v, 2);
}

/* Given a signal, it scores each model. Given none, it stores the gains of one. */
static PyObject *kalman(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer v[5] = {{0}}, *out = v, *events = v + 1, *white = v + 2, *q = v + 3, *x = v + 4;
    if (!PyArg_ParseTuple(arguments, "w*y*y*y*|y*", out, events, white, q, x)) return NULL;
    const Measured m = {events->buf, white->buf, events->len};
    Py_ssize_t models = DOUBLES(*q) / PARAMETERS;
    int fit = DOUBLES(*white) == m.rows &&
              (x->obj ? DOUBLES(*x) == m.rows && DOUBLES(*out) == 2 * models
                      : models == 1 && DOUBLES(*out) == GAINS * m.rows);
    if (fit && x->obj) path->kalman_scores(out->buf, x->buf, &m, q->buf, models);
    else if (fit) path->kalman_gains(out->buf, &m, q->buf);
    return finished(fit, v, 5);
}

static PyObject *kalman_whiten(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer v[2], *x = v, *gains = v + 1;
    double pole;
    if (!PyArg_ParseTuple(arguments, "w*y*d", x, gains, &pole)) return NULL;
    Py_ssize_t rows = DOUBLES(*gains) / GAINS;
    if (rows) path->kalman_whiten(x->buf, rows, DOUBLES(*x) / rows, gains->buf, pole);
    return finished(rows > 0, v, 2);
}

#define COLUMN_METHODS \
    {"divide", divide, METH_VARARGS, "Filter each column by 1 / A, in place; see columns.py."}, \
    {"fir", fir, METH_VARARGS, "Filter each column by B; see columns.py."}, \
    {"triangularise", triangularise, METH_VARARGS, "R of a QR factorisation; see columns.py."}, \
    {"solve_each", solve_each, METH_VARARGS, "Solve many small systems; see columns.py."}, \
    {"kalman", kalman, METH_VARARGS, "A drift model's gains, or many models' scores; see kalman.py."}, \
    {"kalman_whiten", kalman_whiten, METH_VARARGS, "Apply those gains, in place; see kalman.py."}
