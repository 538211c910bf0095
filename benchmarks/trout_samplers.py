"""NUTS, Gibbs and JAGS on the brook trout: their posteriors, and effective draws per second."""

import time
import warnings

import arviz
import jags
import numpy as np
import pandas as pd
from common import REFERENCE

import markpy as mp

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = pd.read_csv(REFERENCE / "data/trout.csv").rename(columns={"occasion": "time"})
    model = mp.Drift("phi ~ mass, p ~ mass", mp.read(table[["id", "time", "mass", "released"]]))
    found = {}
    for method, draws in (("nuts", 5_000), ("gibbs", 20_000)):
        start = time.perf_counter()
        posterior = model.sample(chains=1, draws=draws, method=method, pointwise=False).posterior
        found[method] = (
            pd.DataFrame(posterior["coefficients"].values[0]),
            time.perf_counter() - start,
        )
    found["JAGS"] = jags.drift(table, 1_000, 5_000)
    columns = {"sd": found["nuts"][0].std()}
    for name, (draws, seconds) in found.items():
        ess = np.array([arviz.ess(column.to_numpy()) for _, column in draws.items()])
        columns |= {name: draws.mean(), f"{name} error": draws.std() / np.sqrt(ess)}
        print(
            f"{name}: {seconds:.1f} s, worst ESS {ess.min():.0f}, {ess.min() / seconds:.3f} per "
            "second"
        )
    print(pd.DataFrame(columns).set_axis(posterior["coefficient"].values).round(4).to_string())
