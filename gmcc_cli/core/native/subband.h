/* The frequency-domain Kalman filter, for real signals. loops.h includes this once for each vector
 * width. Each function is the method of that name in its NumPy twin, which explains it:
 * cleaning/stream/subband.py and convolver.py. */

/* The output of the partitions from `first` on, for so many blocks from the spectrum `newest`. */
TARGET static void NAME(filtered)(Subband *s, double *to, Py_ssize_t first, Py_ssize_t blocks,
                                  Py_ssize_t newest)
{
    const Py_ssize_t block = s->block, bins = block + 1, inputs = s->inputs;
    memset(s->steps, 0, blocks * bins * sizeof(Complex));
    EACH(b, blocks) for (Py_ssize_t p = first; p < s->partitions; p++) EACH(i, inputs) {
        const Complex *h = s->responses + (p * inputs + i) * bins;
        const Complex *x = s->spectra + ((newest + b - p) * inputs + i) * bins;
        Complex *sum = s->steps + b * bins;
        INDEPENDENT(k, bins) add_product(sum + k, h + k, x + k);
    }
    NAME(irfft)(&s->plan, to, s->steps, blocks, 2 * block, (Part){block, block});
}

TARGET static void NAME(transform)(Subband *s, Py_ssize_t blocks)
{
    const Py_ssize_t block = s->block, inputs = s->inputs;
    const double *rows = s->rows + (s->kept - 1) * block * inputs;
    EACH(b, blocks) EACH(i, inputs) EACH(t, 2 * block)
        s->time[(b * inputs + i) * 2 * block + t] = rows[(b * block + t) * inputs + i];
    NAME(rfft)(&s->plan, s->spectra + s->kept * inputs * (block + 1), s->time, blocks * inputs, 2 * block,
               (Part){0, 2 * block});
}

TARGET static void NAME(set_taps)(Subband *s)
{
    const Py_ssize_t block = s->block, inputs = s->inputs, all = s->partitions * block;
    EACH(i, inputs) {
        double *taps = s->taps + i * all;
        memset(taps + s->length, 0, (all - s->length) * sizeof *taps);
        EACH(t, block) s->head[t * inputs + i] = taps[block - 1 - t];
        EACH(p, s->partitions)
            memcpy(s->time + (p * inputs + i) * block, taps + p * block, block * sizeof *taps);
    }
    NAME(rfft)(&s->plan, s->responses, s->time, s->partitions * inputs, 2 * block, (Part){0, block});
}

/* taps += joined(steps, taper) */
TARGET static void NAME(add_joined)(Subband *s, const double *taper)
{
    const Py_ssize_t size = s->size, spacing = s->block / 2, inputs = s->inputs;
    NAME(irfft)(&s->plan, s->time, s->steps, s->pieces, size, (Part){size - spacing, 2 * spacing});
    EACH(p, 2 * s->partitions) EACH(i, inputs) {
        const double *falling = s->time + (2 * (p * inputs + i) + 1) * spacing;
        const double *rising = falling + (2 * inputs - 1) * spacing;
        double *taps = s->taps + (i * 2 * s->partitions + p) * spacing;
        EACH(t, spacing) taps[t] += falling[t] * taper[spacing - 1 - t] + rising[t] * taper[t];
    }
}

/* The spectra of the response's pieces, into `steps`. */
TARGET static void NAME(cells)(Subband *s, const double *root)
{
    const Py_ssize_t size = s->size, spacing = s->block / 2, inputs = s->inputs;
    memset(s->time, 0, s->pieces * 2 * spacing * sizeof(double));
    EACH(p, 2 * s->partitions) EACH(i, inputs) {
        double *falling = s->time + (2 * (p * inputs + i) + 1) * spacing;
        double *rising = falling + (2 * inputs - 1) * spacing;
        const double *taps = s->taps + (i * 2 * s->partitions + p) * spacing;
        EACH(t, spacing) falling[t] = taps[t] * root[spacing - 1 - t], rising[t] = taps[t] * root[t];
    }
    NAME(rfft)(&s->plan, s->steps, s->time, s->pieces, size, (Part){size - spacing, 2 * spacing});
}

TARGET static void NAME(add_frames)(Subband *s, Py_ssize_t blocks)
{
    const Py_ssize_t size = s->size, inputs = s->inputs;
    const Py_ssize_t fresh = 2 * blocks * inputs < s->pieces ? 2 * blocks * inputs : s->pieces;
    memmove(s->frames + fresh * s->bins, s->frames, (s->pieces - fresh) * s->bins * sizeof(Complex));
    EACH(c, fresh) {
        const Py_ssize_t first = s->kept * s->block - size - c / inputs * (s->block / 2);
        const double *rows = s->rows + first * inputs + c % inputs;
        EACH(t, size) s->time[c * size + t] = rows[t * inputs] * s->window[t];
    }
    NAME(rfft)(&s->plan, s->frames, s->time, fresh, size, (Part){0, size});
}

/* Replaces the errors by their projection on f(e), and fills in the kernel's `weights`. */
TARGET static void NAME(weighted)(Subband *s, double *errors, double *weights)
{
    const Py_ssize_t parts = s->size < 128 * PARTITIONS_A_FRAME ? s->size / 128 : PARTITIONS_A_FRAME;
    const Py_ssize_t rows = s->size / parts;
    double levels[PARTITIONS_A_FRAME], *sizes = s->time, along = 0, energy = TINY;
    EACH(part, parts) {
        double *e = errors + part * rows, *w = weights + part * rows;
        Py_ssize_t count = 0;
        EACH(t, rows) {
            w[t] = isfinite(e[t]) != 0;
            if (!w[t]) e[t] = 0;
            if (e[t] != 0) sizes[count++] = fabs(e[t]);
        }
        levels[part] = count ? ranked(sizes, count, count - 1 - count / 2) : 0;
        const double scale = s->follows ? 1 / (1.5 * (levels[part] + TINY)) : 1;
        EACH(t, rows) {
            double square = (e[t] * scale) * (e[t] * scale), size = magnitude_to(square, s->alpha);
            if (s->lam) w[t] = s->lam * size < 700 ? decayed(w[t], s->lam, size) : 0;
            double influence = square > 0 && w[t] ? e[t] * w[t] * magnitude_to(square, s->alpha - 2) : 0;
            along += influence * e[t], energy += influence * influence, e[t] = influence;
        }
    }
    *s->error_level = ranked(levels, parts, parts / 2);
    if (s->alpha != 2) EACH(t, s->size) errors[t] *= along / energy;
}

TARGET static double NAME(default_prior)(const Subband *s, Py_ssize_t partition, Py_ssize_t input)
{
    const double rate = -1.0 / PARTITIONS_A_FRAME, energy = s->energies[1 + input] * s->inputs;
    const double share = exp(rate * partition) * expm1(rate) / expm1(rate * (2 * s->partitions + 1));
    return energy ? share * s->energies[0] / energy : 0;
}

/* Returns the ratio of the desired signal's energy to the inputs', or 0 while either has none. */
TARGET static double NAME(update_energies)(Subband *s, double share)
{
    const Py_ssize_t inputs = s->inputs, bins = s->bins;
    const double *rows = s->rows + (s->kept * s->block - s->size) * inputs;
    double total = 0;
    EACH(i, 1 + inputs) s->energies[i] *= 0.995;
    EACH(k, bins)
        s->energies[0] += norm((Complex){s->innovation[k].re + s->output[k].re,
                                         s->innovation[k].im + s->output[k].im});
    EACH(i, inputs) {
        double sum = 0, peak = 0;
        EACH(t, s->size) {
            double value = rows[t * inputs + i] * s->window[t];
            sum += value * value, peak = larger(peak, value * value);
        }
        total += s->energies[1 + i] += share * larger(sum - peak, 0) * bins;
    }
    if (!(s->energies[0] > 0 && total > 0)) return 0;
    EACH(i, inputs) if (s->prior[i * bins] < NO_PRIOR) EACH(p, s->pieces / inputs) {
        const double prior = NAME(default_prior)(s, p, i);
        const Py_ssize_t first = (p * inputs + i) * bins;
        EACH(k, bins) s->variances[first + k] = s->prior[first + k] = prior;
    }
    return s->energies[0] / total;
}

TARGET static void NAME(update_speed)(Subband *s)
{
    const Py_ssize_t bins = s->bins;
    Complex *onward = memset(s->steps, 0, bins * sizeof(Complex));
    double sum = 0, squares = TINY;
    EACH(c, s->pieces) INDEPENDENT(k, bins)
        add_product(onward + k, s->trend + c * bins + k, s->frames + c * bins + k);
    EACH(k, bins) {
        double term = inner(s->innovation[k], onward[k]) / (norm(s->innovation[k]) + s->noise[k] + TINY);
        sum += term, squares += term * term;
    }
    double score = larger(smaller(sum / sqrt(squares) - SPEED_BIAS, 3), -3);
    *s->speed = smaller(larger(*s->speed * exp(SPEED_STEP * score), SLOWEST / *s->hop), FASTEST);
}

/* In place. There must be room for half a band before the values and after them. */
TARGET static void NAME(banded)(double *values, Py_ssize_t bins)
{
    for (int k = 1; k <= BAND / 2; k++) values[-k] = values[k], values[bins - 1 + k] = values[bins - 1 - k];
    double *padded = values - BAND / 2;
    EACH(k, bins) {
        double sum = 0;
        EACH(j, BAND + 1) sum += padded[k + j];
        padded[k] = sum / (BAND + 1);
    }
    memmove(values, padded, bins * sizeof *values);
}

TARGET static void NAME(update_prior)(Subband *s)
{
    const Py_ssize_t inputs = s->inputs, bins = s->bins, count = s->pieces / inputs;
    double *root = s->row, *squares = root + s->size, *determined = squares + s->size, *priors = s->time;
    double *ones = determined + s->size, *known = s->process_noise; /* which is not needed until it is set anew */
    Complex *cells = s->steps;
    EACH(t, s->block / 2) root[t] = sqrt(s->taper[t]);
    EACH(k, bins) ones[k] = 1;
    NAME(cells)(s, root);
    INDEPENDENT(k, s->pieces * bins) {
        s->trend[k].re = TREND_MEMORY * s->trend[k].re + (cells[k].re - s->cells[k].re);
        s->trend[k].im = TREND_MEMORY * s->trend[k].im + (cells[k].im - s->cells[k].im);
        s->cells[k].re = cells[k].re, s->cells[k].im = cells[k].im;
        known[k] = 1 - s->variances[k] / (s->prior[k] + TINY);
    }
    EACH(i, inputs) {
        double total = TINY, defaults = 0;
        EACH(k, bins) squares[k] = determined[k] = 0;
        EACH(p, count) {
            const Py_ssize_t first = (p * inputs + i) * bins;
            double usual = NAME(default_prior)(s, p, i), *parts = (double *)(cells + first);
            const double cells_known = PRIOR_CELLS + NAME(dot)(known + first, ones, bins);
            EACH(k, bins) determined[k] += known[first + k];
            total += priors[p] = (NAME(dot)(parts, parts, 2 * bins) + PRIOR_CELLS * usual) / cells_known;
            defaults += usual;
        }
        const double limit = *s->trust < 1 ? smaller(MOST_UNPROVEN_PRIOR * defaults / total, 1) : 1;
        EACH(p, count) {
            priors[p] = limit * priors[p] + PRIOR_FLOOR * NAME(default_prior)(s, p, i) + TINY;
            EACH(k, bins) squares[k] += norm(cells[(p * inputs + i) * bins + k]) / priors[p];
        }
        NAME(banded)(squares, bins), NAME(banded)(determined, bins);
        EACH(k, bins) squares[k] = (squares[k] + BAND_CELLS / BAND) / (determined[k] + BAND_CELLS / BAND);
        EACH(p, count) {
            const Py_ssize_t first = (p * inputs + i) * bins;
            double *variances = s->variances + first, *prior = s->prior + first;
            INDEPENDENT(k, bins) {
                prior[k] = priors[p] * squares[k];
                double change = 1 / (known[first + k] + variances[k] / prior[k] + TINY);
                double step = smaller(change - 1, 0);
                variances[k] *= change;
                known[first + k] = (norm(cells[first + k]) + prior[k]) / 2;
                cells[first + k].re *= step, cells[first + k].im *= step;
            }
        }
    }
    NAME(add_joined)(s, root);
}

/* Leaves the taps' change in `steps`, and 1 / the innovation's variance in `precision`. */
TARGET static void NAME(kalman_update)(Subband *s, double *precision, double share, double speed)
{
    const Py_ssize_t bins = s->bins;
    const Complex *frames = s->frames, *error = s->error;
    const double *noise = s->process_noise, *prior = s->prior;
    double *variances = s->variances;
    Complex *steps = s->steps;
    EACH(k, bins) precision[k] = s->noise[k] + TINY;
    EACH(c, s->pieces) EACH(k, bins) precision[k] += variances[c * bins + k] * norm(frames[c * bins + k]);
    EACH(k, bins) precision[k] = 1 / precision[k];
    EACH(c, s->pieces) INDEPENDENT(k, bins) {
        const Py_ssize_t n = c * bins + k;
        const double re = frames[n].re, im = frames[n].im, gain = variances[n] * precision[k];
        steps[n].re = STEP * gain * re * error[k].re + STEP * gain * im * error[k].im;
        steps[n].im = STEP * gain * re * error[k].im - STEP * gain * im * error[k].re;
        const double posterior = variances[n] * (1 - share * gain * (re * re + im * im));
        variances[n] = smaller(posterior + speed * noise[n], prior[n]);
    }
}

TARGET static int NAME(update_trust)(Subband *s)
{
    double sums[3] = {0}, *slow = s->evidence, *fast = slow + 3;
    EACH(k, s->bins) {
        double weight = 1 / (norm(s->innovation[k]) + norm(s->output[k]) + s->noise[k] + TINY);
        double term = inner(s->innovation[k], s->output[k]) * weight;
        sums[0] += term, sums[1] += term * term, sums[2] += norm(s->output[k]) * weight;
    }
    EACH(m, 2) EACH(j, 3)
        slow[3 * m + j] = slow[3 * m + j] * MEMORIES[m] * (j == 1 ? MEMORIES[m] : 1) + sums[j];
    if (*s->has_helped || slow[2] + slow[0] > FIRST_PROOF * sqrt(slow[1])) {
        double trust = 1.5 * (1 + (slow[0] - 2 * sqrt(slow[1])) / (slow[2] + TINY));
        *s->trust = slow[2] > 0 && trust > 0 ? smaller(trust, 1) : 0;
        *s->has_helped = *s->has_helped || *s->trust > 0;
    }
    if (!(fast[0] * fast[0] > SURPRISE * SURPRISE * fast[1])) return 0;
    *s->changes += 1;
    const double wrong = pow(fabs(fast[0] / fast[2]), 1.5);
    EACH(k, s->pieces * s->bins)
        s->variances[k] = smaller(larger(wrong * s->process_noise[k], s->variances[k]), s->prior[k]);
    return 1;
}

TARGET static void NAME(learn)(Subband *s, const double *desired, const double *output, Py_ssize_t blocks)
{
    const Py_ssize_t size = s->size, bins = s->bins;
    double *errors = s->row, *weights = errors + size, *signals = s->time, share = 0, ratio;
    NAME(add_frames)(s, blocks);
    if (blocks < BLOCKS_A_FRAME) NAME(filtered)(s, errors, 0, BLOCKS_A_FRAME, s->partitions);
    EACH(t, size) errors[t] = desired[t] - (blocks < BLOCKS_A_FRAME ? errors : output)[t];
    for (Py_ssize_t start = 0; start < size; start += 32) {
        int sounds = 0;
        EACH(t, 32) sounds |= desired[start + t] != 0;
        if (!sounds) EACH(t, 32) errors[start + t] = NAN;
    }
    NAME(weighted)(s, errors, weights);
    EACH(t, size) {
        double window = weights[t] * s->window[t];
        signals[t] = errors[t] * s->window[t];
        signals[size + t] = window ? (desired[t] - output[t]) * window : 0;
        signals[2 * size + t] = window ? output[t] * window : 0;
        share += window * s->window[t];
    }
    share /= NAME(dot)(s->window, s->window, size);
    NAME(rfft)(&s->plan, s->error, signals, 3, size, (Part){0, size});
    if (!(share > 0.05 && (ratio = NAME(update_energies)(s, share)) > 0)) {
        *s->hop = 1;
        return;
    }
    const double rate = 1 - pow(NOISE_MEMORY, blocks);
    EACH(k, bins) {
        double sides = (k ? norm(s->error[k - 1]) : 0) + (k + 1 < bins ? norm(s->error[k + 1]) : 0);
        s->noise[k] += rate * (sides / 4 + norm(s->error[k]) / 2 - s->noise[k]);
    }
    if ((*s->unreviewed += blocks) >= BLOCKS_A_FRAME) NAME(update_speed)(s);
    if (*s->unreviewed >= BLOCKS_A_FRAME || ratio < *s->ratio / 2) {
        NAME(update_prior)(s);
        *s->unreviewed = 0, *s->ratio = ratio;
    }

    double *precision = s->row, explained = TINY;
    NAME(kalman_update)(s, precision, share, *s->speed * blocks);
    NAME(add_joined)(s, s->taper);
    NAME(set_taps)(s);
    EACH(k, bins) explained += norm(s->output[k]) * precision[k];
    double gain = larger(bins - NAME(dot)(s->noise, precision, bins), 0);
    double need = larger(pow(gain / bins / GAIN_FOR_A_BLOCK, 3), gain / explained / ERROR_FOR_A_BLOCK);
    need = NAME(update_trust)(s) ? 1 : smaller(need, 1);
    *s->urgency = smaller(larger(larger(need, *s->urgency * pow(0.99, blocks)), 1.0 / LONGEST_HOP), 1);
    *s->hop = 1 << (int)-log2(*s->urgency);
}

TARGET static double NAME(output_gain)(Subband *s)
{
    const Py_ssize_t count = 2 * s->block;
    const double *desired = s->recent + s->size - count, *past = desired + s->size + s->most_blocks * s->block;
    double *output = s->row, *errors = output + count;
    EACH(t, count) output[t] = past[t] * *s->trust, errors[t] = desired[t] - output[t];
    const double along = NAME(dot)(output, errors, count), energy = NAME(dot)(output, output, count) + TINY;
    const double share = along / energy * along / (NAME(dot)(errors, errors, count) + TINY);
    const double change = share > WRONG_GAIN ? along / energy * (1 - WRONG_GAIN / share) : 0;
    return *s->trust * (1 + larger(smaller(change, 1), -1));
}

TARGET static void NAME(end_span)(Subband *s, Py_ssize_t blocks)
{
    const Py_ssize_t size = s->size, span = blocks * s->block, row = s->inputs * (s->block + 1);
    double *desired = s->recent, *output = desired + size + s->most_blocks * s->block;
    memmove(s->rows, s->rows + span * s->inputs, s->kept * s->block * s->inputs * sizeof(double));
    memmove(s->spectra, s->spectra + blocks * row, s->kept * row * sizeof(Complex));
    memmove(desired, desired + span, size * sizeof(double));
    memmove(output, output + span, size * sizeof(double));
    Py_ssize_t small = 0, large = 0; /* counted, to compare the median without sorting */
    EACH(t, size) {
        small += fabs(desired[t] - output[t]) <= 2 * *s->error_level;
        large += fabs(desired[t] - output[t]) > 2 * *s->error_level;
    }
    if ((*s->unlearned += blocks) >= *s->hop || (small <= size / 2 && small + large > size / 2)) {
        NAME(learn)(s, desired, output, (Py_ssize_t)*s->unlearned);
        *s->unlearned = 0;
    }
    int64_t at = (int64_t)(*s->blocks += blocks);
    s->counts[0] = s->block * floor(smaller(smaller(*s->hop, s->most_blocks), at & -at)), s->counts[1] = 0;
    if (s->counts[0] == s->block) NAME(filtered)(s, s->tails, 1, 1, s->kept);
}

TARGET static void NAME(track)(Subband *s)
{
    const Py_ssize_t block = s->block, inputs = s->inputs;
    for (Py_ssize_t done = 0, count; done < s->samples; done += count) {
        const Py_ssize_t span = (Py_ssize_t)s->counts[0], start = (Py_ssize_t)s->counts[1];
        count = span - start < s->samples - done ? span - start : s->samples - done;
        double *rows = s->rows + (s->kept * block + start) * inputs, *desired = s->recent + s->size + start;
        double *output = desired + s->size + s->most_blocks * block;
        memcpy(rows, s->x + done * inputs, count * inputs * sizeof *rows);
        memcpy(desired, s->d + done, count * sizeof *desired);
        if ((start + count) / block > start / block || (span > block && start == 0)) {
            NAME(transform)(s, span / block);
            if (span > block) NAME(filtered)(s, s->tails, 1, span / block, s->kept);
        }
        Run head = {.x = rows - (block - 1) * inputs, .w = s->head, .y = output, .scratch = s->time,
                    .samples = count, .size = block * inputs, .stride = inputs};
        NAME(convolve)(&head);
        const double gain = NAME(output_gain)(s);
        EACH(t, count) s->y[done + t] = (output[t] += s->tails[start + t]) * gain;
        if ((s->counts[1] = start + count) == span) NAME(end_span)(s, span / block);
    }
}
