"""The binary file of estimates and covariances, in Fortran's records."""

import struct
from collections.abc import Iterator

from markpy.standin.answer import Answer, Estimates


def vcv_of(answer: Answer) -> bytes:
    sizes = len(answer.betas.notes), len(answer.reals.notes), answer.model.header.n_groups
    longest = max((len(derived.notes) for derived in answer.derived), default=0)
    records = [_record("BINARY", struct.pack("<4i", *sizes, longest))]
    records += [*_block("BETA", answer.betas), *_block("REAL", answer.reals)]
    for number, derived in enumerate(answer.derived, 1):
        label = f"DERIVED{number}" if number > 1 else "DERIVED"
        records += [_record(label, struct.pack("<i", len(derived.notes))), *_block("DERV", derived)]
    return b"".join(records)


def _block(name: str, estimates: Estimates) -> Iterator[bytes]:
    for title, column in zip(("PAR", "SE", "LCI", "UCI"), estimates.columns, strict=True):
        yield _record(f"{name} {title}", column.astype("<f8").tobytes())
    for number, row in enumerate(estimates.covariance, 1):
        yield _record(f"ROW{number:5}", row.astype("<f8").tobytes())


def _record(label: str, content: bytes) -> bytes:
    length = struct.pack("<i", 8 + len(content))
    return length + label.ljust(8).encode() + content + length
