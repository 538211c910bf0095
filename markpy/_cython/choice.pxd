# What a kernel's forward pass does with the hidden paths.
cdef enum:
    EXPECT = 0  # weigh them all: the E-step
    DRAW = 1  # draw one
    BEST = 2  # take the most likely


cdef inline void choose(double *options, Py_ssize_t count, int mode, double uniform) noexcept nogil:
    """Set one of the options to 1 and the others to 0."""
    cdef Py_ssize_t at, chosen = 0
    cdef double left = 0
    if mode == BEST:
        for at in range(count):
            if options[at] > options[chosen]:
                chosen = at
    else:
        for at in range(count):
            left += options[at]
        left *= uniform
        for at in range(count):
            if options[at] > 0:
                chosen = at
                left -= options[at]
                if left < 0:
                    break
    for at in range(count):
        options[at] = at == chosen
