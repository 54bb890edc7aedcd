/* Real FFTs of many rows, one row in each lane, so that no row's rounding depends on another.
 * loops.h includes this once for each vector width. A row of n samples is transformed as n / 2
 * complex values. `turns[k * step]` is exp(-2 pi j k / n). Rows that would leave half of the lanes
 * idle go to the next narrower width. */

typedef struct { Vector re, im; } NAME(Pair);
#define Pair NAME(Pair)

TARGET INLINE void NAME(butterfly)(Pair *a, Pair *b, Complex w)
{
    Pair first = *a, turned = {b->re * w.re - b->im * w.im, b->re * w.im + b->im * w.re};
    *a = (Pair){first.re + turned.re, first.im + turned.im};
    *b = (Pair){first.re - turned.re, first.im - turned.im};
}

/* Decimation in time, in place, of n values in bit-reversed order. Recursion keeps it in the cache. */
TARGET static void NAME(butterflies)(Pair *z, Py_ssize_t n, const Complex *turns, Py_ssize_t step)
{
    const Py_ssize_t quarter = n / 4;
    if (quarter == 2) EACH(i, 4) NAME(butterfly)(z + 2 * i, z + 2 * i + 1, (Complex){1, 0});
    if (quarter > 2) EACH(i, 4) NAME(butterflies)(z + i * quarter, quarter, turns, 4 * step);
    EACH(k, quarter) {
        const Complex inner = turns[4 * k * step], outer = turns[2 * k * step];
        Pair a = z[k], b = z[k + quarter], c = z[k + 2 * quarter], d = z[k + 3 * quarter];
        NAME(butterfly)(&a, &b, inner), NAME(butterfly)(&c, &d, inner);
        NAME(butterfly)(&a, &c, outer), NAME(butterfly)(&b, &d, (Complex){outer.im, -outer.re});
        z[k] = a, z[k + quarter] = b, z[k + 2 * quarter] = c, z[k + 3 * quarter] = d;
    }
}

/* (a + conj b) / 2 - j w (a - conj b) / 2, which relates the real transform to the complex one. */
TARGET INLINE Pair NAME(unpacked)(Pair a, Pair b, Complex w)
{
    Vector re = a.im + b.im, im = b.re - a.re;
    return (Pair){0.5 * (a.re + b.re + re * w.re - im * w.im), 0.5 * (a.im - b.im + re * w.im + im * w.re)};
}

/* As numpy.fft.rfft, to (rows, n / 2 + 1). `from` holds only the `part` of each row that is not zero. */
TARGET static void NAME(rfft)(const Plan *plan, Complex *to, const double *from, Py_ssize_t rows,
                              Py_ssize_t n, Part part)
{
    const Py_ssize_t half = n / 2, step = plan->size / n;
    Pair *z = (Pair *)plan->lanes;
    for (Py_ssize_t row = 0; row < rows; row += LANES, from += LANES * part.count, to += LANES * (half + 1)) {
#ifdef HALF
        if (rows - row <= LANES / 2) {
            HALF(rfft)(plan, to, from, rows - row, n, part);
            return;
        }
#endif
        Py_ssize_t own[LANES]; /* spare lanes repeat the last row */
        for (int l = 0; l < LANES; l++) own[l] = row + l < rows ? l : rows - 1 - row;
        if (part.count < n) memset(z, 0, half * sizeof *z);
        for (Py_ssize_t t = 0; t < part.count; t += 2) {
            Pair value;
            for (int l = 0; l < LANES; l++) {
                LANE(value.re, l) = from[own[l] * part.count + t];
                LANE(value.im, l) = from[own[l] * part.count + t + 1];
            }
            z[plan->reversed[((part.first + t) & (n - 1)) / 2 * step]] = value;
        }
        NAME(butterflies)(z, half, plan->turns, step);
        for (Py_ssize_t k = 0; k <= half; k++) {
            Pair bin = NAME(unpacked)(z[k & (half - 1)], z[-k & (half - 1)], plan->turns[k * step]);
            for (int l = 0; l < LANES; l++)
                to[own[l] * (half + 1) + k] = (Complex){LANE(bin.re, l), LANE(bin.im, l)};
        }
    }
}

/* That `part` of each row of numpy.fft.irfft, as the conjugate of the forward transform of the conjugate. */
TARGET static void NAME(irfft)(const Plan *plan, double *to, const Complex *from, Py_ssize_t rows,
                               Py_ssize_t n, Part part)
{
    const Py_ssize_t half = n / 2, step = plan->size / n;
    Pair *z = (Pair *)plan->lanes;
    for (Py_ssize_t row = 0; row < rows; row += LANES, to += LANES * part.count, from += LANES * (half + 1)) {
#ifdef HALF
        if (rows - row <= LANES / 2) {
            HALF(irfft)(plan, to, from, rows - row, n, part);
            return;
        }
#endif
        Py_ssize_t own[LANES];
        for (int l = 0; l < LANES; l++) own[l] = row + l < rows ? l : rows - 1 - row;
        for (Py_ssize_t k = 0; k <= half / 2; k++) {
            Pair a, b;
            for (int l = 0; l < LANES; l++) {
                Complex low = from[own[l] * (half + 1) + k], high = from[own[l] * (half + 1) + half - k];
                LANE(a.re, l) = low.re, LANE(a.im, l) = -low.im;
                LANE(b.re, l) = high.re, LANE(b.im, l) = -high.im;
            }
            z[plan->reversed[k * step]] = NAME(unpacked)(a, b, plan->turns[k * step]);
            if (k)
                z[plan->reversed[(half - k) * step]] = NAME(unpacked)(b, a, plan->turns[(half - k) * step]);
        }
        NAME(butterflies)(z, half, plan->turns, step);
        for (Py_ssize_t t = 0; t < part.count; t += 2) {
            const Py_ssize_t k = ((part.first + t) & (n - 1)) / 2;
            Pair value = {z[k].re * (1.0 / half), z[k].im * (-1.0 / half)};
            for (int l = 0; l < LANES; l++) {
                to[own[l] * part.count + t] = LANE(value.re, l);
                to[own[l] * part.count + t + 1] = LANE(value.im, l);
            }
        }
    }
}
#undef Pair
