/* What the loops in columns.h share among the vector widths. */

enum { CHUNK = 128 }; /* rows, so that a few dozen columns of them stay in the nearest cache */
enum { SKIP, OBSERVE, JUMP };
enum { WALK, TREND, COLOUR, POLE, LEVEL, SLOPE, JUMP_SIZE, PARAMETERS };
enum { TO_LEVEL, TO_SLOPE, TO_COLOUR, ROOT, GAINS };

typedef struct {
    const char *events;
    const double *white;
    Py_ssize_t rows;
} Measured;

typedef struct {
    void (*fir)(double *, const double *, Py_ssize_t, const double *, Py_ssize_t);
    void (*triangularise)(double *, const double *const *, Py_ssize_t, Py_ssize_t, double, double *);
    void (*solve_each)(double *, const double *, Py_ssize_t, Py_ssize_t, double, double, double *, int);
    void (*kalman_gains)(double *, const Measured *, const double *);
    void (*kalman_whiten)(double *, Py_ssize_t, Py_ssize_t, const double *, double);
    void (*kalman_scores)(double *, const double *, const Measured *, const double *, Py_ssize_t);
} ColumnLoops;
