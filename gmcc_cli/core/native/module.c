/* The Python face of the loops: checks the buffers' sizes, picks a vector width, drops the GIL. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include "buffers.h"
#include "step.h"
#include "subband_state.h"
#include "columns_state.h"
#include "trace.h"
#include "many_runs.h"

#define NAME(name) name##_portable
#define TARGET
#if defined(__GNUC__)
#define LANES 2
#else
#define LANES 1
#endif
#include "loops.h"

#if defined(__GNUC__) && defined(__x86_64__)
#define HAS_WIDE_PATHS
#define NAME(name) name##_avx2
#define HALF(name) name##_portable
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 4
#include "loops.h"
#define NAME(name) name##_avx512
#define HALF(name) name##_avx2
#define TARGET __attribute__((target("avx512f,avx2,fma")))
#define LANES 8
#include "loops.h"
#endif

enum { CONVOLVE, GRADIENT, RECURSIVE, LOOPS };
enum { X, X_IMAG, Y, W, D, SETTINGS, STATE, TRUTH, DEVIATION, TRACED_TRUTH, TRACE, BUFFERS };
enum { COVARIANCE = TRUTH, INPUT_POWER = DEVIATION }; /* in the recursive loop */

#define PATH(name) \
    {#name, {convolve_##name, gradient_##name, recursive_##name}, track_##name, fir_##name, \
     triangularise_##name, solve_each_##name, kalman_gains_##name, kalman_whiten_##name, \
     kalman_scores_##name}
static const struct Path {
    const char *name;
    void (*loops[LOOPS])(Run *);
    void (*track)(Subband *);
    void (*fir)(double *, const double *, Py_ssize_t, const double *, Py_ssize_t);
    void (*triangularise)(double *, const double *const *, Py_ssize_t, Py_ssize_t, double, double *);
    void (*solve_each)(double *, const double *, Py_ssize_t, Py_ssize_t, double, double, double *, int);
    void (*kalman_gains)(double *, const Measured *, const double *);
    void (*kalman_whiten)(double *, Py_ssize_t, Py_ssize_t, const double *, double);
    void (*kalman_scores)(double *, const double *, const Measured *, const double *, Py_ssize_t);
} PATHS[] = {
    PATH(portable),
#ifdef HAS_WIDE_PATHS
    PATH(avx2),
    PATH(avx512),
#endif
}, *path; /* The widest that this processor has, unless a test asks for another. */

static int usable_paths(void)
{
#ifdef HAS_WIDE_PATHS
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") ? 3 : 2;
#endif
    return 1;
}

#include "columns_module.h"

/* Lay the buffers out as a Run. Returns 0 if the loop would step outside any of them. */
static int lay_out(Run *run, int loop, Py_ssize_t stride, const Py_buffer *views)
{
    Py_ssize_t length[BUFFERS];
    double *data[BUFFERS];
    for (int i = 0; i < BUFFERS; i++) {
        length[i] = DOUBLES(views[i]);
        data[i] = length[i] ? views[i].buf : NULL;
    }
    Py_ssize_t size = length[W], samples = length[Y] / (data[X_IMAG] ? 2 : 1);
    if (size < 1 || stride < 1 || stride > length[X] / (samples + 1)) return 0;
    Py_ssize_t first = length[X] - (samples - 1) * stride - size;
    if (first <= 2 * stride || (data[X_IMAG] && length[X_IMAG] != length[X])) return 0;
    *run = (Run){.x = data[X] + first, .x_imag = data[X_IMAG] ? data[X_IMAG] + first : NULL,
                 .d = data[D], .truth = data[TRUTH], .w = data[W], .y = data[Y],
                 .deviation = data[DEVIATION], .covariance = data[COVARIANCE],
                 .input_power = data[INPUT_POWER], .samples = samples, .size = size, .stride = stride};
    if (loop == CONVOLVE) return 1;

    if (length[D] != length[Y] || views[SETTINGS].len != sizeof(Settings) ||
        views[STATE].len != sizeof(State))
        return 0;
    if (data[TRACE] && (length[TRACE] != samples ||
                        (length[TRACED_TRUTH] != size && length[TRACED_TRUTH] != size * samples)))
        return 0;
    memcpy(&run->settings, data[SETTINGS], sizeof(Settings));
    memcpy(&run->state, data[STATE], sizeof(State));
    if (loop == GRADIENT)
        return !data[TRUTH] ||
               (is_bare(&run->settings) && length[TRUTH] == size && length[DEVIATION] == samples);
    return length[COVARIANCE] / size == size && length[INPUT_POWER] == size &&
           run->state.turn >= 0 && run->state.turn < (double)size;
}

static PyObject *run_loop(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    int loop;
    Py_ssize_t stride;
    Py_buffer v[BUFFERS] = {{0}};
    if (!PyArg_ParseTuple(arguments, "iny*y*w*w*y*y*w*w*w*|y*w*", &loop, &stride, v, v + 1,
                          v + 2, v + 3, v + 4, v + 5, v + 6, v + 7, v + 8, v + 9, v + 10))
        return NULL;

    Run run;
    double *memory = NULL;
    int fit = loop >= 0 && loop < LOOPS && lay_out(&run, loop, stride, v);
    if (fit && !(memory = PyMem_Calloc(3 * run.size + (4 + (BATCH + 1) * stride) * MOST_LANES, sizeof(double))))
        fit = !!PyErr_NoMemory();
    if (fit) {
        run.scratch = ALIGNED(memory);
        Py_BEGIN_ALLOW_THREADS
        if (loop != CONVOLVE && DOUBLES(v[TRACE]))
            trace(path->loops[loop], &run, v[TRACED_TRUTH].buf,
                  DOUBLES(v[TRACED_TRUTH]) > run.size ? run.size : 0, v[TRACE].buf);
        else path->loops[loop](&run);
        Py_END_ALLOW_THREADS
        if (loop != CONVOLVE) memcpy(v[STATE].buf, &run.state, sizeof(State));
    }
    PyMem_Free(memory);
    return finished(fit, v, BUFFERS);
}

/* Allocates the scratch arrays and runs the filter. Returns 0 if memory is short. */
static int track_with_scratch(Subband *s)
{
    /* The last 8 frames leave room for the scratch of `convolve`. */
    Py_ssize_t size = s->size, frames = s->pieces + (s->most_blocks + 8) * s->inputs;
    double *memory = PyMem_Malloc((2 * frames + MOST_LANES + 10) * (size + 2) * sizeof(double));
    if (!memory) return 0;
    s->plan = (Plan){size, NULL, s->turns, ALIGNED(memory)};
    s->time = s->plan.lanes + MOST_LANES * size, s->row = s->time + frames * size;
    s->steps = (Complex *)(s->row + 4 * size), s->error = s->steps + frames * s->bins;
    s->innovation = s->error + s->bins, s->output = s->innovation + s->bins;
    Py_ssize_t *reversed = s->plan.reversed = (Py_ssize_t *)(s->output + s->bins);
    EACH(k, size / 2) reversed[k] = k ? reversed[k / 2] / 2 + k % 2 * (size / 4) : 0;
    Py_BEGIN_ALLOW_THREADS
    path->track(s);
    Py_END_ALLOW_THREADS
    PyMem_Free(memory);
    return 1;
}

static PyObject *track(PyObject *Py_UNUSED(module), PyObject *arguments)
{
    int count = 0;
    Subband s;
    PyObject *arrays;
    Py_buffer views[SUBBAND_ARRAYS];
    Py_ssize_t lengths[SUBBAND_ARRAYS];
    if (!PyArg_ParseTuple(arguments, "nddpO", &s.length, &s.alpha, &s.lam, &s.follows, &arrays))
        return NULL;
    for (; count < SUBBAND_ARRAYS; count++) {
        PyObject *array = PyTuple_GetItem(arrays, count);
        int access = count < 2 ? PyBUF_SIMPLE : PyBUF_WRITABLE; /* x and d are only read */
        if (!array || PyObject_GetBuffer(array, views + count, access) < 0) break;
        memcpy((void **)&s + count, &views[count].buf, sizeof(void *));
        lengths[count] = DOUBLES(views[count]);
    }
    int fit = count == SUBBAND_ARRAYS && measure(&s, lengths);
    if (fit && !track_with_scratch(&s)) fit = !!PyErr_NoMemory();
    return finished(fit, views, count);
}

static PyObject *paths(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(arguments))
{
    PyObject *names = PyList_New(usable_paths());
    for (int i = 0; names && i < usable_paths(); i++) {
        PyObject *name = PyUnicode_FromString(PATHS[i].name);
        if (!name || PyList_SetItem(names, i, name) < 0) Py_CLEAR(names);
    }
    return names;
}

static PyObject *use_path(PyObject *Py_UNUSED(module), PyObject *number)
{
    long i = PyLong_AsLong(number);
    int fit = i >= 0 && i < usable_paths();
    if (fit) path = PATHS + i;
    return finished(fit, NULL, 0);
}

static PyMethodDef METHODS[] = {
    {"run", run_loop, METH_VARARGS, "Run one loop on flat float64 buffers; see compiled.py."},
    {"paths", paths, METH_NOARGS, "The vector paths that this processor can run, widest last."},
    {"use_path", use_path, METH_O, "Run on the vector path of this number from now on."},
    {"update_runs", update_runs, METH_VARARGS, "One update of many filters; see many_runs.py."},
    {"track", track, METH_VARARGS, "Run the frequency-domain Kalman filter; see compiled.py."},
    COLUMN_METHODS,
    {NULL, NULL, 0, NULL},
};
static PyModuleDef MODULE = {PyModuleDef_HEAD_INIT, .m_name = "_loops", .m_methods = METHODS};

PyMODINIT_FUNC PyInit__loops(void)
{
    path = PATHS + usable_paths() - 1;
    for (int i = 0; i < OCTAVE; i++) OCTAVE_POWERS[i] = exp2((double)i / OCTAVE);
    return PyModuleDef_Init(&MODULE);
}
