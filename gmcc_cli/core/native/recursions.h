/* Recursions over the rows of a whole array. They need no vector paths. */

/* Divides each column by the polynomial 1 + a[1] z^-1 + ..., in place and from rest. */
static void divide_real(double *x, Py_ssize_t rows, Py_ssize_t columns, const double *a,
                        Py_ssize_t order)
{
    for (Py_ssize_t n = 1; n < rows; n++) {
        double *row = x + n * columns;
        for (Py_ssize_t c = 0; c < columns; c++) {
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
        for (Py_ssize_t c = 0; c < columns; c++) {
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

#define RECURSION_METHODS \
    {"divide", divide, METH_VARARGS, "Filter each column by 1 / A, in place; see recursions.py."}
