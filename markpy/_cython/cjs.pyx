"""The Cormack-Jolly-Seber log-likelihood and E-step."""

import numpy as np

from libc.math cimport log

from markpy._cython.codes cimport NOT_SAMPLED, step

# A running product that falls below TINY is lifted, so that long histories cannot underflow.
cdef double TINY = 1e-150
cdef double LOG_TINY = log(TINY)


def expected_counts(
    const signed char[:, ::1] codes,
    const int[::1] first,
    const int[::1] last,
    const unsigned char[::1] lost,
    const double[::1] weights,
    const double[:, :, ::1] phi,
    const int[::1] phi_rows,
    double[:, :, :, ::1] phi_counts,
    const double[:, :, ::1] p,
    const int[::1] p_rows,
    double[:, :, :, ::1] p_counts,
):
    """Return each history's log-likelihood, and add its weighted expected counts.

    Parameters
    ----------
    codes : (records, occasions)
    first, last, lost, weights : (records,)
    phi : (rows, intervals, 2) survival over the interval, by whether caught at its start
    p : (rows, intervals, 2) capture at the interval's end, by whether caught at its start
    phi_rows, p_rows : (records,) each record's row
    phi_counts, p_counts : successes and failures, each shaped as its table

    Either of a table's last two axes may have length 1.
    """
    cdef Py_ssize_t n_intervals = codes.shape[1] - 1
    cdef Py_ssize_t phi_time = step(phi.shape[1], phi.strides[1])
    cdef Py_ssize_t phi_seen = step(phi.shape[2], phi.strides[2])
    cdef Py_ssize_t p_time = step(p.shape[1], p.strides[1])
    cdef Py_ssize_t p_seen = step(p.shape[2], p.strides[2])

    result = np.empty(codes.shape[0])
    cdef double[::1] loglike = result
    # Given alive at t and never seen again: the chances of living through t's interval, and not.
    cdef double[::1] lives = np.empty(n_intervals), dies = np.empty(n_intervals)

    cdef Py_ssize_t i, t, at_phi, at_p, lifts, chi_lifts
    cdef const signed char *history
    cdef const double *survival
    cdef const double *capture
    cdef double *survived
    cdef double *died
    cdef double *caught
    cdef double *missed
    cdef double weight, path, chi, unseen, death, inverse, seen, sampled

    with nogil:
        for i in range(codes.shape[0]):
            history, weight = &codes[i, 0], weights[i]
            survival, capture = &phi[phi_rows[i], 0, 0], &p[p_rows[i], 0, 0]
            survived, died = &phi_counts[0, phi_rows[i], 0, 0], &phi_counts[1, phi_rows[i], 0, 0]
            caught, missed = &p_counts[0, p_rows[i], 0, 0], &p_counts[1, p_rows[i], 0, 0]

            path, lifts = 1, 0
            for t in range(first[i], last[i]):
                at_phi = t * phi_time + (history[t] > 0) * phi_seen
                at_p = t * p_time + (history[t] > 0) * p_seen
                # Arithmetic in place of branches, which captures would make unpredictable.
                seen = history[t + 1] > 0
                unseen = history[t + 1] == 0
                path *= survival[at_phi] * ((1 - seen) + (seen - unseen) * capture[at_p])
                survived[at_phi] += weight
                caught[at_p] += weight * seen
                missed[at_p] += weight * unseen
                if 0 < path < TINY:
                    path, lifts = path / TINY, lifts + 1

            chi, chi_lifts = 1, 0
            if not lost[i]:
                for t in range(n_intervals - 1, last[i] - 1, -1):
                    at_phi = t * phi_time + (t == last[i]) * phi_seen
                    at_p = t * p_time + (t == last[i]) * p_seen
                    sampled = history[t + 1] != NOT_SAMPLED
                    death = 1 - survival[at_phi]
                    unseen = survival[at_phi] * (1 - sampled * capture[at_p]) * chi
                    if chi_lifts and death != 0:  # beside it, the lifted term is nothing
                        unseen, chi_lifts = 0, 0
                    chi = death + unseen
                    inverse = 1 / chi if chi != 0 else 0
                    lives[t], dies[t] = unseen * inverse, death * inverse
                    if 0 < chi < TINY:
                        chi, chi_lifts = chi / TINY, chi_lifts + 1
                for t in range(last[i], n_intervals):
                    at_phi = t * phi_time + (t == last[i]) * phi_seen
                    at_p = t * p_time + (t == last[i]) * p_seen
                    died[at_phi] += weight * dies[t]
                    weight *= lives[t]
                    survived[at_phi] += weight
                    missed[at_p] += weight * (history[t + 1] != NOT_SAMPLED)

            loglike[i] = log(path * chi) + (lifts + chi_lifts) * LOG_TINY
    return result
