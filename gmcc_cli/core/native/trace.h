/* Runs a loop one sample at a time, and writes |truth - W|^2 after each update to `deviation`.
 * `truth` moves on by `truth_step` doubles a sample; 0 is a system that does not change. */
static void trace(void (*loop)(Run *), Run *run, const double *truth, Py_ssize_t truth_step,
                  double *deviation)
{
    const Py_ssize_t samples = run->samples, stride = run->stride, parts = run->x_imag ? 2 : 1;
    run->samples = 1;
    for (Py_ssize_t n = 0; n < samples; n++, truth += truth_step) {
        loop(run);
        /* The real gradient loop has yet to add its last two updates to the weights. */
        const double *x = run->x, pending = run->state.pending, overdue = run->state.overdue;
#define GAP(k) (truth[k] - run->w[k] - pending * x[k] - overdue * x[(k) - stride])
        double sums[8] = {0};
        Py_ssize_t k = 0;
        for (; k + 8 <= run->size; k += 8)
            for (int i = 0; i < 8; i++) sums[i] += GAP(k + i) * GAP(k + i);
        for (deviation[n] = 0; k < run->size; k++) deviation[n] += GAP(k) * GAP(k);
        for (int i = 0; i < 8; i++) deviation[n] += sums[i];
#undef GAP
        run->x += stride, run->d += parts, run->y += parts;
        if (run->x_imag) run->x_imag += stride;
    }
}
