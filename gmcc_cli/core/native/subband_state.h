/* The state of the frequency-domain Kalman filter, and the helpers that need no vector width.
 * The names and constants are those of cleaning/stream/subband.py and convolver.py, its twin. */

typedef struct { double re, im; } Complex;

/* For FFTs of up to `size` samples. `reversed` is the bit reversal of size / 2 indices. */
typedef struct {
    Py_ssize_t size, *reversed;
    const Complex *turns;
    double *lanes;
} Plan;

/* `count` samples of a row from `first` on, wrapping round its end. Both are even. */
typedef struct { Py_ssize_t first, count; } Part;

typedef struct {
    /* Python's arrays, in the order in which it passes them. */
    double *x, *d, *y, *window, *taper, *head, *rows, *tails, *counts, *taps, *recent, *variances, *prior,
        *process_noise, *noise, *energies, *evidence, *speed, *urgency, *ratio, *unlearned, *unreviewed,
        *hop, *blocks, *trust, *has_helped, *changes, *error_level;
    Complex *responses, *spectra, *cells, *frames, *trend, *turns;
    /* `pieces` is the number of cells in one bin: the overlapping partitions, times the inputs. */
    Py_ssize_t samples, inputs, length, size, block, bins, partitions, pieces, kept, most_blocks;
    double alpha, lam;
    int follows;
    Plan plan;
    double *time, *row; /* scratch: for many frames, and for four */
    Complex *steps, *error, *innovation, *output;
} Subband;

enum { SUBBAND_ARRAYS = 34, PARTITIONS_A_FRAME = 8, BLOCKS_A_FRAME = 4, BAND = 32, LONGEST_HOP = 64 };
static const double STEP = 2, NOISE_MEMORY = 0.4, PRIOR_CELLS = 10, BAND_CELLS = 30, PRIOR_FLOOR = 0.03;
static const double MOST_UNPROVEN_PRIOR = 2, SLOWEST = 1e-7, FASTEST = 1e-2, SPEED_STEP = 0.3, SPEED_BIAS = 1;
static const double TREND_MEMORY = 0.7, SURPRISE = 9, FIRST_PROOF = 4, MEMORIES[2] = {0.95, 0.7};
static const double WRONG_GAIN = 0.4;
static const double GAIN_FOR_A_BLOCK = 0.25, ERROR_FOR_A_BLOCK = 0.01, TINY = 1e-300, NO_PRIOR = 1e-250;

INLINE double norm(Complex z) { return z.re * z.re + z.im * z.im; }
INLINE double inner(Complex a, Complex b) { return a.re * b.re + a.im * b.im; }
INLINE void add_product(Complex *sum, const Complex *a, const Complex *b)
{
    double re = a->re * b->re - a->im * b->im, im = a->re * b->im + a->im * b->re;
    sum->re += re, sum->im += im;
}

/* The value of this rank, from 0, by quickselect. It overwrites the values. */
INLINE double ranked(double *values, Py_ssize_t count, Py_ssize_t rank)
{
    for (;;) {
        double pivot = values[count / 2];
        Py_ssize_t below = 0, above = 0, kept = 0;
        EACH(i, count) below += values[i] < pivot, above += values[i] > pivot;
        if (rank >= below && rank < count - above) return pivot;
        double side = rank < below ? -1 : 1;
        EACH(i, count) values[kept] = values[i], kept += side * values[i] > side * pivot;
        rank -= rank < below ? 0 : count - above;
        count = kept;
    }
}

/* Finds the sizes from the arrays' `lengths`, in doubles. Returns 0 if they do not fit together. */
static int measure(Subband *s, const Py_ssize_t *lengths)
{
    Py_ssize_t n = s->samples = lengths[1], size = s->size = lengths[3];
    Py_ssize_t block = s->block = size / BLOCKS_A_FRAME;
    if (size < 4 * BAND || size & (size - 1) || (s->inputs = lengths[5] / block) < 1) return 0;
    s->partitions = lengths[9] / lengths[5], s->most_blocks = lengths[7] / block;
    s->bins = size / 2 + 1, s->pieces = (2 * s->partitions + 1) * s->inputs;
    s->kept = s->partitions + BLOCKS_A_FRAME;
    Py_ssize_t inputs = s->inputs, cells = s->pieces * s->bins, span = s->most_blocks * block;
    Py_ssize_t held = (s->kept + s->most_blocks) * inputs, parts = s->partitions * inputs;
    Py_ssize_t pairs = 2 * block + 2;
    const Py_ssize_t wanted[SUBBAND_ARRAYS] = {
        n * inputs, n, n, size, block / 2, block * inputs, held * block, span, 2, parts * block,
        2 * (size + span), cells, cells, cells, s->bins, 1 + inputs, 6, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1,
        parts * pairs, held * pairs, 2 * cells, 2 * cells, 2 * cells, 2 * s->bins};
    return !memcmp(lengths, wanted, sizeof wanted) && s->length > 0 && s->length <= s->partitions * block &&
           s->counts[1] >= 0 && s->counts[1] < s->counts[0] && s->counts[0] <= span &&
           fmod(s->counts[0], block) == 0 && *s->hop >= 1 && *s->hop <= LONGEST_HOP &&
           *s->unlearned >= 0 && *s->unlearned < 1e9 && *s->blocks >= 0 && *s->blocks < 1e15;
}
