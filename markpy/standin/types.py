"""MARK's data types, each as a choice of parts."""

from enum import Enum
from typing import NamedTuple


class Entry(Enum):
    """How animals come into the study, and so what the likelihood conditions on."""

    FIRST_CAPTURE = "first capture"
    TRACKED = "known fates"
    NESTS = "nests"
    BIRTHS = "births"
    CLOSED = "closed sessions"
    RECRUITMENT = "recruitment"


class DataType(NamedTuple):
    name: str
    entry: Entry
    parameters: tuple[str, ...]  # in markpy's names
    has_pairs: bool = False  # of a capture and a recovery
    has_sessions: bool = False
    is_steady: bool = False  # one p serves a session's captures and recaptures
    is_reversed: bool = False  # time runs backward

    @property
    def takes_losses(self) -> bool:
        """No recorded run shows how MARK's Link-Barker types treat them."""
        is_followed = self.entry in (Entry.TRACKED, Entry.NESTS)
        return not (is_followed or self.is_reversed or self.name.startswith("LinkBark"))

    @property
    def estimates_size(self) -> bool:
        return "f0" in self.parameters

    def named(self, label: str) -> str:
        """markpy's name for the parameter that has this label in MARK."""
        renamed = {"S": "phi", "Phi": "phi", "Psi": "psi", "N": "f0", "Gamma''": "GammaDoublePrime"}
        renamed |= {"Gamma'": "GammaPrime"} | ({"Gamma": "phi"} if self.is_reversed else {})
        return renamed.get(label, label)


def _type(name: str, entry: Entry, parameters: str, **traits: bool) -> DataType:
    return DataType(name, entry, tuple(parameters.split()), **traits)


_CLOSED_FORMS = [  # a closed type, its robust design, and their parameters
    ("Closed", "Robust", "p c f0"),
    ("Huggins", "RDHuggins", "p c"),
    ("FullHet", "RDFullHet", "pi p c f0"),
    ("HugFullHet", "RDHFHet", "pi p c"),
    ("HetClosed", "RDHet", "pi p f0"),
    ("HugHet", "RDHHet", "pi p"),
]
_ALL = [
    _type("Live", Entry.FIRST_CAPTURE, "phi p"),
    _type("CJSMixture", Entry.FIRST_CAPTURE, "pi phi p"),
    _type("Pradel", Entry.FIRST_CAPTURE, "phi p", is_reversed=True),
    _type("Multistrata", Entry.FIRST_CAPTURE, "phi p psi"),
    _type("MSLiveDead", Entry.FIRST_CAPTURE, "phi p psi r", has_pairs=True),
    _type("Both", Entry.FIRST_CAPTURE, "phi p r F", has_pairs=True),
    _type("Dead", Entry.FIRST_CAPTURE, "phi r", has_pairs=True),
    _type("PMDead", Entry.FIRST_CAPTURE, "pi phi r", has_pairs=True),
    _type("Brownie", Entry.FIRST_CAPTURE, "phi f", has_pairs=True),
    _type("Known", Entry.TRACKED, "phi", has_pairs=True),
    _type("Nest", Entry.NESTS, "phi"),
    _type("POPAN", Entry.BIRTHS, "phi p pent f0"),
    _type("PradRec", Entry.RECRUITMENT, "phi p f"),
    _type("LinkBarker", Entry.RECRUITMENT, "phi p f"),
    _type("PradLambda", Entry.RECRUITMENT, "phi p Lambda"),
    _type("PradSen", Entry.RECRUITMENT, "phi p Gamma"),
    _type("PradelRecMix", Entry.RECRUITMENT, "phi pi p f"),
    _type("LinkBarkMix", Entry.RECRUITMENT, "phi pi p f"),
    _type("PradLambdaMix", Entry.RECRUITMENT, "phi pi p Lambda"),
    _type("PradSenMix", Entry.RECRUITMENT, "phi pi p Gamma"),
]
for _closed, _robust, _within in _CLOSED_FORMS:
    _is_steady, _between = "c" not in _within.split(), "phi GammaDoublePrime GammaPrime"
    _ALL.append(_type(_closed, Entry.CLOSED, _within, is_steady=_is_steady))
    _ALL.append(
        _type(
            _robust, Entry.CLOSED, f"{_between} {_within}", is_steady=_is_steady, has_sessions=True
        )
    )
TYPES = {each.name.casefold(): each for each in _ALL}
