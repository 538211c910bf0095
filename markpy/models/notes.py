"""The notes that say why an estimate has no standard error. docs/fitting.md defines them."""

FIXED = "fixed"
NO_FIELDWORK = "not sampled"
CONFOUNDED = "confounded"
UNBOUNDED = "unbounded"
BOUNDARY = "boundary"
FLAT = "flat"

ARBITRARY = (CONFOUNDED, FLAT)  # other values fit as well, so the estimate itself means nothing

MEANINGS = {
    CONFOUNDED: "No data from a study of this design could determine these, so their values are "
    "arbitrary",
    UNBOUNDED: "The likelihood rises for ever with these, so they have only a lower limit",
    BOUNDARY: "These are estimated at the end of their range and count as parameters, but have "
    "no standard error",
    FLAT: "These count as parameters, but other values fit these data as well, so theirs are "
    "arbitrary",
}
