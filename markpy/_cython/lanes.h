/* The kernels' inner loops, written as four separate sums.

   A compiler may not reorder one sum, but it can run these side by side. The order of every
   addition is fixed, so the result is the same whichever instructions it picks. */

/* Where the loader can choose by processor, a copy with wider instructions is built too. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && !defined(__SANITIZE_ADDRESS__) \
    && !defined(MARKPY_PLAIN_LOOPS)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

/* MSVC has no vector types, and takes the plain loops. `make plain-loops` tests those. */
#if defined(__GNUC__) && !defined(MARKPY_PLAIN_LOOPS)
typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));
#define EACH_LANE
#define AT(x) (*(lanes *) (x))
#else
#define EACH_LANE for (int lane = 0; lane < 4; lane++)
#define AT(x) (x)[lane]
#endif
#define SUM(x) (((x)[0] + (x)[2]) + ((x)[1] + (x)[3]))

static inline double dot(const double *x, const double *y, Py_ssize_t count) {
    double sums[4] = {0};
    Py_ssize_t j = 0;
    for (; j + 4 <= count; j += 4) {
        EACH_LANE AT(sums) += AT(x + j) * AT(y + j);
    }
    double total = SUM(sums);
    for (; j < count; j++) total += x[j] * y[j];
    return total;
}

/* Adds scale x moves x later to the numbers that arrive in each state, and to the moves' counts. */
static inline void share_out(
    const double *moves, const double *later, double scale, Py_ssize_t count,
    double *arrived, double *counts
) {
    double share[4];
    Py_ssize_t j = 0;
    for (; j + 4 <= count; j += 4) {
        EACH_LANE {
            AT(share) = scale * AT(moves + j) * AT(later + j);
            AT(arrived + j) += AT(share);
            AT(counts + j) += AT(share);
        }
    }
    for (; j < count; j++) {
        share[0] = scale * moves[j] * later[j];
        arrived[j] += share[0];
        counts[j] += share[0];
    }
}

WIDE static inline double lanes_dot(const double *x, const double *y, Py_ssize_t count) {
    return dot(x, y, count);
}

/* Adds factor x v u' to a square matrix. The vector v has these numbers, in these rows. */
WIDE static inline void lanes_add_outer(
    double *matrix, Py_ssize_t size, double factor,
    const int *rows, const double *numbers, Py_ssize_t count, const double *u
) {
    for (Py_ssize_t at = 0; at < count; at++) {
        double *line = matrix + rows[at] * size, scale = factor * numbers[at];
        Py_ssize_t j = 0;
        for (; j + 4 <= size; j += 4) {
            EACH_LANE AT(line + j) += scale * AT(u + j);
        }
        for (; j < size; j++) line[j] += scale * u[j];
    }
}

/* The sum over several runs. Each has four numbers, as a Run of steps.pxd has. */
WIDE static inline double lanes_dot_runs(
    const double *x, const double *y, const Py_ssize_t *runs, Py_ssize_t n_runs
) {
    double total = 0;
    for (; n_runs--; runs += 4) total += dot(x + runs[0], y + runs[1], runs[2]);
    return total;
}

/* Adds a node's share to the nodes that it steps to. `moments` gets the steps' total weight, and
   their weighted residual and squared residual. */
WIDE static inline void lanes_spread(
    const double *steps, const double *later, const double *z, double mean, double share,
    double *onward, Py_ssize_t count, double *moments
) {
    double total[4] = {0}, first[4] = {0}, second[4] = {0}, moved[4], residual[4];
    Py_ssize_t j = 0;
    for (; j + 4 <= count; j += 4) {
        EACH_LANE {
            AT(moved) = AT(steps + j) * AT(later + j);
            AT(residual) = AT(z + j) - mean;
            AT(total) += AT(moved);
            AT(moved) *= AT(residual);
            AT(first) += AT(moved);
            AT(second) += AT(moved) * AT(residual);
            AT(onward + j) += share * AT(steps + j);
        }
    }
    moments[0] = SUM(total), moments[1] = SUM(first), moments[2] = SUM(second);
    for (; j < count; j++) {
        double weight = steps[j] * later[j], distance = z[j] - mean;
        onward[j] += share * steps[j];
        moments[0] += weight;
        moments[1] += weight * distance;
        moments[2] += weight * distance * distance;
    }
}
