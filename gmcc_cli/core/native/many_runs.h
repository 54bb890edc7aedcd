/* One update of many independent real filters; many_runs.py documents it. */
static void update_tap(double *restrict gap, const double *restrict x, const double *restrict gains,
                       double *restrict deviations, double *restrict errors, Py_ssize_t runs)
{
    for (Py_ssize_t r = 0; r < runs; r++) {
        double updated = gap[r] -= gains[r] * x[r];
        deviations[r] += updated * updated;
        errors[r] += updated * x[runs + r];
    }
}

static PyObject *update_runs(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    Py_buffer v[5], *gap = v, *x = v + 1, *gains = v + 2, *deviations = v + 3, *errors = v + 4;
    if (!PyArg_ParseTuple(arguments, "w*y*y*w*w*", gap, x, gains, deviations, errors)) return NULL;
    const Py_ssize_t row = gains->len, runs = DOUBLES(*gains);
    int fit = runs && x->len == gap->len + row && deviations->len == row && errors->len == row;
    if (fit)
        EACH(k, gap->len / row)
            update_tap((double *)gap->buf + k * runs, (const double *)x->buf + k * runs, gains->buf,
                       deviations->buf, errors->buf, runs);
    return finished(fit, v, 5);
}
