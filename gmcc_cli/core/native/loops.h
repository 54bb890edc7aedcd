/* The loops over samples and taps. module.c includes this once for each vector width, with LANES,
 * TARGET, NAME and HALF, which names the next narrower width's functions.
 * No sum's order depends on where a call starts, so neither do the results. */

#if LANES > 1
typedef double NAME(vector) __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#else
typedef double NAME(vector);
#endif
#define Vector NAME(vector)
#define AT(pointer) (*(Vector *)(pointer))

TARGET INLINE double NAME(across)(Vector v)
{
#ifdef HALF
    HALF(vector) halves[2];
    memcpy(halves, &v, sizeof v);
    return HALF(across)(halves[0] + halves[1]);
#elif LANES == 2
    return v[0] + v[1];
#else
    return v;
#endif
}

/* Four running sums keep the adder busy. */
TARGET INLINE Vector NAME(fold)(const Vector sums[4])
{
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

TARGET INLINE double NAME(dot)(const double *a, const double *b, Py_ssize_t size)
{
    Vector sums[4] = {0};
    Py_ssize_t k = 0;
    for (; k + 4 * LANES <= size; k += 4 * LANES)
        for (int i = 0; i < 4; i++) sums[i] += AT(a + k + i * LANES) * AT(b + k + i * LANES);
    for (; k + LANES <= size; k += LANES) sums[0] += AT(a + k) * AT(b + k);
    double sum = NAME(across)(NAME(fold)(sums));
    for (; k < size; k++) sum += a[k] * b[k];
    return sum;
}

/* a = (a + gain b) scale */
TARGET INLINE void NAME(add)(double *a, double gain, const double *b, double scale, Py_ssize_t size)
{
    Py_ssize_t k = 0;
    for (; k + LANES <= size; k += LANES) AT(a + k) = (AT(a + k) + gain * AT(b + k)) * scale;
    for (; k < size; k++) a[k] = (a[k] + gain * b[k]) * scale;
}

/* A regressor slides by one sample, so plain vector loads would straddle cache lines. Instead each
 * lane takes its own run of consecutive taps. Vector t then holds sample t of every run, and a
 * regressor is `depth` whole, aligned vectors. The first `pad` runs are one short: their first
 * place repeats a neighbour and must be masked. */
typedef struct {
    Py_ssize_t depth, pad, start[LANES];
    Vector live;
} NAME(Lanes);
#define Lanes NAME(Lanes)
#define LANE(vector, l) ((double *)&(vector))[l]

TARGET INLINE Lanes NAME(lanes_for)(Py_ssize_t size)
{
    Lanes lanes = {.depth = (size + LANES - 1) / LANES, .pad = -size & (LANES - 1)};
    for (Py_ssize_t l = 0; l < LANES; l++) {
        lanes.start[l] = l * lanes.depth - (l < lanes.pad ? l + 1 : lanes.pad);
        LANE(lanes.live, l) = l >= lanes.pad;
    }
    return lanes;
}

TARGET INLINE void NAME(deal)(const Lanes *lanes, const double *from, Vector *to, Py_ssize_t count)
{
    for (Py_ssize_t t = 0; t < count; t++)
        for (int l = 0; l < LANES; l++) LANE(to[t], l) = from[lanes->start[l] + t];
}

/* Copies weights into their lanes, or back out of them. */
TARGET INLINE void NAME(move)(const Lanes *lanes, double *flat, Vector *dealt, int back)
{
    for (int l = 0; l < LANES; l++)
        for (Py_ssize_t t = l < lanes->pad; t < lanes->depth; t++)
            if (back) flat[lanes->start[l] + t] = LANE(dealt[t], l);
            else LANE(dealt[t], l) = flat[lanes->start[l] + t];
}

/* Sample n's regressor, with the two before it in reach. Deals a batch of samples at a time. */
TARGET INLINE Vector *NAME(regressor)(const Run *run, const Lanes *lanes, const double *x, Py_ssize_t n)
{
    Vector *dealt = (Vector *)run->scratch + 2 * lanes->depth;
    Py_ssize_t place = n & (BATCH - 1), stride = run->stride;
    if (place == 0) {
        Py_ssize_t count = run->samples - n < BATCH ? run->samples - n : BATCH;
        Py_ssize_t shared = lanes->depth + stride, kept = n ? shared : 0;
        memmove(dealt, dealt + BATCH * stride, kept * sizeof *dealt);
        NAME(deal)(lanes, x + (n - 2) * stride + kept, dealt + kept, shared - kept + count * stride);
    }
    return dealt + (place + 2) * stride;
}

TARGET INLINE void NAME(fixed)(Run *run, const Py_ssize_t stride)
{
    const Lanes lanes = NAME(lanes_for)(run->size);
    Vector *w = (Vector *)run->scratch;
    NAME(move)(&lanes, run->w, w, 0);
    for (int part = 0, parts = run->x_imag ? 2 : 1; part < parts; part++)
        for (Py_ssize_t n = 0; n < run->samples; n += 8) {
            const Vector *x = NAME(regressor)(run, &lanes, part ? run->x_imag : run->x, n);
            Vector sums[8] = {0}; /* eight samples share each load of the weights */
            for (Py_ssize_t k = 0; k < lanes.depth; k++)
                for (int i = 0; i < 8; i++) sums[i] += w[k] * x[k + i * stride];
            for (int i = 0; i < 8 && n + i < run->samples; i++)
                run->y[(n + i) * parts + part] = NAME(across)(sums[i]);
        }
}

TARGET static void NAME(convolve)(Run *run)
{
    if (run->stride == 1) NAME(fixed)(run, 1);
    else NAME(fixed)(run, run->stride);
}

/* Moves X(n) . X(n) and X(n-1) . X(n) on by one sample. They are summed afresh now and then, and
 * whenever so loud a sample leaves that its rounding would swamp the rest. */
TARGET INLINE void NAME(slide_sums)(State *state, const double *x, Py_ssize_t size, Py_ssize_t stride)
{
    double loudness = 0;
    for (Py_ssize_t i = -stride; i < 0; i++) {
        state->energy += x[size + i] * x[size + i] - x[i] * x[i];
        state->overlap += x[size + i] * x[size + i - stride] - x[i] * x[i - stride];
        loudness += x[i] * x[i] + x[i - stride] * x[i - stride];
    }
    if (--state->turn < 0 || !(loudness <= 1e3 * state->energy)) {
        state->energy = NAME(dot)(x, x, size);
        state->overlap = NAME(dot)(x, x - stride, size);
        state->turn = 255;
    }
}

/* Equation 31 and its step rules on real signals. With W += g(n) X(n) running two samples late,
 *     y(n) = (W + g(n-2) X(n-2)) . X(n) + g(n-1) X(n-1) . X(n)
 * so one sweep both updates and filters, and it need not wait for the last sample's kernel.
 * The flags are constants, so that each caller gets a loop without the tests that it cannot need. */
TARGET INLINE void NAME(fused)(Run *run, const int one_input, const int bare, const int with_truth)
{
    Run in = *run;
    if (bare) in.settings = (Settings){in.settings.alpha, in.settings.lam, in.settings.eta};
    const Lanes lanes = NAME(lanes_for)(in.size);
    const Py_ssize_t stride = one_input ? 1 : in.stride;
    State state = in.state;
    Vector *w = (Vector *)in.scratch, *truth = w + lanes.depth;
    NAME(move)(&lanes, in.w, w, 0);
    if (with_truth) NAME(move)(&lanes, (double *)in.truth, truth, 0);

    for (Py_ssize_t n = 0; n < in.samples; n++) {
        const Vector *x = NAME(regressor)(&in, &lanes, in.x, n);
        Vector sums[4] = {0}, deviations = {0}, last = x[-1], older = x[-2];
#define SWEEP(i, k, mask)                                                                   \
    {                                                                                       \
        Vector now = x[k], weights = w[k];                                                  \
        w[k] = weights += state.overdue * ((one_input ? older : x[k - 2 * stride]) mask);   \
        sums[i] += weights * now;                                                           \
        if (with_truth) deviations += (weights - truth[k]) * (weights - truth[k]);          \
        older = last, last = now;                                                           \
    }
        SWEEP(0, 0, *lanes.live)
        Py_ssize_t k = 1;
        for (; k + 4 <= lanes.depth; k += 4)
            for (int i = 0; i < 4; i++) SWEEP(i, k + i, )
        for (int i = 1; i < 4; i++, k++)
            if (k < lanes.depth) SWEEP(i, k, )
#undef SWEEP
        NAME(slide_sums)(&state, in.x + n * stride, in.size, stride);
        double output = NAME(across)(NAME(fold)(sums));
        double e = (in.d[n] - output) - state.pending * state.overlap;
        double y = in.y[n] = output + state.pending * state.overlap;
        if (with_truth && n >= 2) in.deviation[n - 2] = NAME(across)(deviations);

        state.overdue = state.pending;
        state.pending = step(&in.settings, &state, e * e, y * y, state.energy, e);
        if (in.settings.rule == VARIABLE_STEP && state.pending != 0)
            vary_step(&state, e, 0, state.overlap / state.energy, 0);
    }
    NAME(move)(&lanes, in.w, w, 1);
    run->state = state;
}

TARGET static void NAME(complex_gradient)(Run *run)
{
    Py_ssize_t size = run->size, stride = run->stride;
    for (Py_ssize_t n = 0; n < run->samples; n++) {
        const double *x = run->x + n * stride, *x_imag = run->x_imag + n * stride;
        double y_re = run->y[2 * n] = NAME(dot)(run->w, x, size);
        double y_im = run->y[2 * n + 1] = NAME(dot)(run->w, x_imag, size);
        double re = run->d[2 * n] - y_re, im = run->d[2 * n + 1] - y_im;
        double energy = NAME(dot)(x, x, size), output_square = y_re * y_re + y_im * y_im;
        double gain = step(&run->settings, &run->state, re * re + im * im, output_square, energy, 1);
        if (!(gain > 0)) continue;
        NAME(add)(run->w, gain * re, x, 1, size);
        NAME(add)(run->w, gain * im, x_imag, 1, size);
        if (run->settings.rule == VARIABLE_STEP)
            vary_step(&run->state, re, im, NAME(dot)(x, x - stride, size) / energy,
                      NAME(dot)(x_imag, x - stride, size) / energy);
    }
}

TARGET static void NAME(gradient)(Run *run)
{
    if (run->x_imag) NAME(complex_gradient)(run);
#if LANES > 4
    else if (run->size < 2 * LANES) HALF(gradient)(run); /* whose sums across take less time */
#endif
    else if (run->stride > 1) NAME(fused)(run, 0, 0, 0);
    else if (!is_bare(&run->settings)) NAME(fused)(run, 1, 0, 0);
    else if (run->truth) NAME(fused)(run, 1, 1, 1);
    else NAME(fused)(run, 1, 1, 0);
}

/* P = (P - k k' / divisor) growth, written so that P stays symmetric to the bit. */
TARGET INLINE void NAME(shrink)(double *p, double *k, double divisor, double growth, Py_ssize_t size)
{
    double root = 1 / sqrt(divisor);
    for (Py_ssize_t i = 0; i < size; i++) k[i] *= root;
    for (Py_ssize_t i = 0; i < size; i++) NAME(add)(p + i * size, -k[i], k, growth, size);
}

/* Recursive least squares in which each sample counts h(e). */
TARGET static void NAME(recursive)(Run *run)
{
    const Settings *settings = &run->settings;
    State *state = &run->state;
    Py_ssize_t size = run->size, parts = run->x_imag ? 2 : 1;
    double *p = run->covariance, *power = run->input_power, *k = run->scratch;
    const int has_width = settings->lam > 0 && !settings->lam_is_relative;

    for (Py_ssize_t n = 0; n < run->samples; n++) {
        const double *rows[2] = {run->x + n * run->stride, parts > 1 ? run->x_imag + n * run->stride : 0};
        const double *d = run->d + n * parts;
        double square = 0, output_square = 0;
        for (int part = 0; part < parts; part++) {
            double y = run->y[n * parts + part] = NAME(dot)(run->w, rows[part], size);
            square += (d[part] - y) * (d[part] - y);
            output_square += y * y;
        }
        double weight = weigh(settings, state, square, output_square, settings->eta);
        if (!(weight > 1e-12)) continue;

        double share = 1 / ++state->inputs_seen;
        for (Py_ssize_t i = 0; i < size; i++) {
            double now = (rows[0][i] * rows[0][i] + rows[parts - 1][i] * rows[parts - 1][i]) / 2;
            power[i] += (now - power[i]) * share;
        }
        for (Py_ssize_t i = 0; i < size; i++) {
            if (p[i * size + i] != 0 || !(power[i] > 0)) continue;
            double newest = power[size - run->stride + i % run->stride];
            p[i * size + i] = has_width ? 1 / larger(newest, power[i]) : MOST_VARIANCE / power[i];
        }
        for (int part = 0; part < parts; part++) {
            for (Py_ssize_t i = 0; i < size; i++) k[i] = NAME(dot)(p + i * size, rows[part], size);
            double divisor = 1 / smaller(weight, MOST_RISE) + larger(NAME(dot)(k, rows[part], size), 0);
            double e = d[part] - NAME(dot)(run->w, rows[part], size);
            NAME(add)(run->w, e / divisor, k, 1, size);
            NAME(shrink)(p, k, divisor, part ? 1 : 1 / settings->forgetting, size);
        }
        /* Forgetting inflates P without end in directions that the input never excites. Taking the
         * taps in turn, pretend to measure one that has grown too uncertain. */
        Py_ssize_t i = (Py_ssize_t)state->turn;
        state->turn = (double)((i + 1) % size);
        if (p[i * size + i] * power[i] > MOST_VARIANCE) {
            memcpy(k, p + i * size, size * sizeof *k);
            NAME(shrink)(p, k, k[i] + larger(MOST_VARIANCE / power[i] / 2, 1e-8 * k[i]), 1, size);
        }
    }
}

#include "columns.h"
#include "fft.h"
#include "subband.h"

#undef AT
#undef LANE
#undef Lanes
#undef Vector
#undef NAME
#undef HALF
#undef TARGET
#undef LANES
