"""The entries of a history. A capture in the k-th state, counted from 1, is k."""

NOT_SEEN = 0
NOT_SAMPLED = -1
STATE_UNKNOWN = -2
