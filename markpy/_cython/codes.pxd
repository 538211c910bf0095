# Entries of an encounter history, as in markpy.codes. A capture in the k-th state is k.
cdef enum:
    NOT_SEEN = 0
    NOT_SAMPLED = -1
    STATE_UNKNOWN = -2


cdef inline Py_ssize_t step(Py_ssize_t length, Py_ssize_t stride_in_bytes) noexcept nogil:
    """Entries between neighbours along a table's axis. An axis of length 1 serves all positions."""
    return stride_in_bytes // <Py_ssize_t> sizeof(double) if length > 1 else 0
