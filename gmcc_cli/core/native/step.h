/* What happens to one error: the GMCC nonlinearity, the running scale and the step rules.
 * twin.py says the same in Python, name for name; records.py documents the two structs. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

enum { BATCH = 64, FIRST_ERRORS = 4 };
enum { PLAIN, NORMALIZED, VARIABLE_STEP };

typedef struct {
    double alpha, lam, eta, forgetting, rule, lam_is_relative, eta_is_relative;
} Settings;

typedef struct {
    double pending, overdue, energy, overlap, precision, errors_seen, level, inputs_seen;
    double step_share, last_re, last_im, turn;
} State;

static const double SCALE_RATE = 1.0 / 128, SCALE_FLOOR = 1e-8, REGULARISATION = 1e-2;
static const double STEP_SHARE_RATE = 0.05, LEAST_STEP_SHARE = 0.05, MOST_VARIANCE = 1e3;
static const double MOST_RISE = 100; /* so that no one sample rules a mean */

/* Whether this is equation 31 as it stands, with nothing that follows the signals. */
INLINE int is_bare(const Settings *settings)
{
    return settings->rule == PLAIN && !settings->lam_is_relative && !settings->eta_is_relative;
}

INLINE double smaller(double a, double b) { return a < b ? a : b; }
INLINE double larger(double a, double b) { return a > b ? a : b; }

/* |e|^order from |e|^2. pow() would double the time of a short filter. */
INLINE double magnitude_to(double square, double order)
{
    if (order == 0) return 1;
    if (order == 2) return square;
    if (order == 4) return square * square;
    if (order == 6) return square * square * square;
    if (order == 1) return sqrt(square);
    if (order == -1) return 1 / sqrt(square);
    return pow(square, order / 2);
}

enum { OCTAVE = 256 };
static double OCTAVE_POWERS[OCTAVE]; /* 2^(i / OCTAVE), filled in when the module loads */

/* factor exp(-rate size), for a product from 0 to 700. A short filter does little but wait for
 * this, and the library's exp() cannot fold the two multiplications into its own. */
INLINE double decayed(double factor, double rate, double size)
{
    const double rounder = 0x1.8p52, part = 0.6931471805599453 / OCTAVE;
    double slope = rate * (-1 / part), rounded = slope * size + rounder;
    double r = slope * size - (rounded - rounder), square = r * r, scale;
    uint64_t parts, bits;
    memcpy(&parts, &rounded, sizeof parts);
    memcpy(&bits, &OCTAVE_POWERS[parts % OCTAVE], sizeof bits);
    bits += parts / OCTAVE << 52;
    memcpy(&scale, &bits, sizeof scale);
    const double c2 = part * part / 2, c3 = c2 * part / 3, c4 = c3 * part / 4;
    return (factor * scale) * ((1 + part * r) + square * ((c2 + c3 * r) + c4 * square));
}

/* factor h(e), where h(e) = exp(-lambda |e|^alpha) |e|^(alpha - 2), so that f(e) = h(e) e. */
INLINE double kernel_weight(double square, double alpha, double lam, double factor)
{
    double order = magnitude_to(square, alpha - 2);
    if (lam == 0) return factor * order;
    double size = alpha == 2 ? square : square * order;
    return lam * size < 700 ? decayed(factor * order, lam, size) : 0;
}

/* factor h(e) under the settings, moving the running median of |e|^2 on by one sample. */
INLINE double weigh(const Settings *settings, State *state, double square, double output_square,
                    double factor)
{
    if (!(square > 0)) return 0; /* a missing sample, or digital silence */
    double alpha = settings->alpha, lam = settings->lam;
    if (settings->lam_is_relative || settings->eta_is_relative) {
        double size = square + SCALE_FLOOR * output_square, rate = 1 + SCALE_RATE;
        if (state->errors_seen < FIRST_ERRORS) { /* any of which may be an outlier */
            state->precision = larger(state->precision, 0.5 / size);
            if (settings->lam_is_relative) factor = 0;
        }
        if (settings->lam_is_relative) lam *= magnitude_to(state->precision, alpha);
        if (settings->eta_is_relative) factor *= magnitude_to(state->precision, alpha - 2);
        if (++state->errors_seen < 8 / SCALE_RATE) rate = 1 + 8 / state->errors_seen;
        double moves[2] = {rate, 1 / rate}; /* a branch here would be a coin toss */
        state->precision *= moves[size * state->precision > 1];
    }
    return kernel_weight(square, alpha, lam, factor);
}

/* factor g, for the update W += g e X of a regressor with this energy. */
INLINE double step(const Settings *settings, State *state, double square, double output_square,
                   double energy, double factor)
{
    double eta = settings->eta;
    if (settings->rule != PLAIN || settings->eta_is_relative) {
        if (!(energy > 0)) return 0;
        double believed = state->level > 0 ? smaller(energy, MOST_RISE * state->level) : energy;
        state->level += (believed - state->level) * (1 / ++state->inputs_seen);
        eta *= state->step_share;
        eta /= settings->rule == PLAIN ? state->level : energy + REGULARISATION * state->level;
    }
    double product = weigh(settings, state, square, output_square, eta * factor);
    return settings->eta_is_relative && fabs(product) * energy > fabs(factor) ? factor / energy : product;
}

/* Raise the step while successive updates point the same way, and lower it when they oppose.
 * `overlap` is X(n-1)^H X(n) / |X(n)|^2. */
INLINE void vary_step(State *state, double re, double im, double overlap_re, double overlap_im)
{
    double size = sqrt(re * re + im * im);
    re = size > 0 ? re / size : 0;
    im = size > 0 ? im / size : 0;
    double agreement = (re * state->last_re + im * state->last_im) * overlap_re +
                       (im * state->last_re - re * state->last_im) * overlap_im;
    double share = state->step_share * (1 + STEP_SHARE_RATE * larger(-1, smaller(agreement, 1)));
    state->step_share = larger(LEAST_STEP_SHARE, smaller(share, 1));
    state->last_re = re;
    state->last_im = im;
}

/* One call's samples. Signals are flat: a sample of x is `stride` doubles, the regressor of
 * sample n is the `size` doubles from x + n * stride, and the weights lie oldest first to match.
 * For complex signals d, y and w hold (re, im) pairs, x holds (re, -im) and x_imag (im, re), so
 * that each part of the output is a real dot product. */
typedef struct {
    const double *x, *x_imag, *d, *truth;
    double *w, *y, *deviation, *covariance, *input_power, *scratch;
    Py_ssize_t samples, size, stride;
    Settings settings;
    State state;
} Run;
