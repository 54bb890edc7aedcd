/* Helpers for every function that Python calls: loops, buffer sizes, alignment and clean-up. */

#define EACH(index, count) for (Py_ssize_t index = 0, index##_end = (count); index < index##_end; index++)
#if defined(__GNUC__) && !defined(__clang__)
#define INDEPENDENT _Pragma("GCC ivdep") EACH /* the arrays do not overlap, so it may be vectorised */
#else
#define INDEPENDENT EACH
#endif

#define DOUBLES(view) ((view).len / (Py_ssize_t)sizeof(double))
#define ALIGNED(memory) ((memory) + (-(uintptr_t)(memory) & 63) / sizeof(double)) /* on a cache line */

/* Ends a call, with an error unless its arrays `fit` together. */
static PyObject *finished(int fit, Py_buffer *views, Py_ssize_t count)
{
    EACH(i, count) PyBuffer_Release(views + i);
    if (!fit && !PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, "the arrays do not fit together");
    return fit ? Py_NewRef(Py_None) : NULL;
}
