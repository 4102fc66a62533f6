"""Eight schools: sample 4000 draws, keep 100, and summarise them."""

import arviz as az
import numpy as np
import pymc as pm

import pymc_cubethin

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])  # Rubin (1981)
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])

if __name__ == "__main__":
    with pm.Model(coords={"school": list("ABCDEFGH")}) as model:
        mu = pm.Normal("mu", 0, 5)
        tau = pm.HalfCauchy("tau", 5)
        z = pm.Normal("z", dims="school")
        theta = pm.Deterministic("theta", mu + tau * z, dims="school")
        pm.Normal("y", theta, ERRORS, observed=EFFECTS, dims="school")
        idata = pm.sample(1000, chains=4, target_accept=0.9, random_seed=1)

    thinned = az.thin_cube(idata, model, 100, random_seed=1)

    print(pymc_cubethin.describe(thinned))
    print("\nAll 4000 draws:")
    print(az.summary(idata, var_names=["mu", "tau", "theta"]))
    print("\n100 draws, cube thinned:")
    print(az.summary(thinned, var_names=["mu", "tau", "theta"]))
    print("\nErrors against all draws:")
    print(pymc_cubethin.compare(idata, thinned).round(3).to_string())
