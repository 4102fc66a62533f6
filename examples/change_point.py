"""A change point. Its year is discrete, and its conditional mean is derived from the model.

The data are made up: a yearly count whose rate falls from 3 to 1.2.
"""

import arviz as az
import numpy as np
import pymc as pm

import pymc_cubethin

YEARS = np.arange(1900, 2000)
COUNTS = np.random.default_rng(0).poisson(np.where(YEARS < 1940, 3.0, 1.2))

if __name__ == "__main__":
    with pm.Model() as model:
        year = pm.DiscreteUniform("year", YEARS[0], YEARS[-1])
        early, late = pm.Exponential("early", 1), pm.Exponential("late", 1)
        pm.Poisson("count", pm.math.switch(year > YEARS, early, late), observed=COUNTS)
        idata = pm.sample(1000, chains=4, random_seed=1)

    thinned = az.thin_cube(idata, model, 100, random_seed=1)

    print(pymc_cubethin.describe(thinned))
    print(az.summary(thinned))
