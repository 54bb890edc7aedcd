/* What the loops in columns.h share among the vector widths. */

enum { MOST_LANES = 8 };
enum { CHUNK = 128 }; /* rows, so that a few dozen columns of them stay in the nearest cache */
enum { SKIP, OBSERVE, JUMP };
enum { WALK, TREND, COLOUR, POLE, LEVEL, SLOPE, JUMP_SIZE, PARAMETERS };
enum { TO_LEVEL, TO_SLOPE, TO_COLOUR, ROOT, GAINS };

typedef struct {
    const char *events;
    const double *white;
    Py_ssize_t rows;
} Measured;
