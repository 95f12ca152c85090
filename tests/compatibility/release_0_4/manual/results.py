# %%
from skbsindy import BayesianSINDy
from skbsindy.datasets import load_lynx_hare

data = load_lynx_hare()
model = BayesianSINDy(random_state=0).fit(data.X, data.t, feature_names=data.feature_names)
model.print()

# %%
print(model.decisions_[["chosen", "margin", "reason"]])
print(model.log_evidence_)

# %%
table = model.summary(level=0.9)
print(table.loc["hare"])
print(table[table.inclusion_probability > 0.5])

# %%
print(model.most_probable_models(n=3).to_string())

# %%
import sympy

print(model.equations(precision=2))  # a right-hand side for each state, as text
print(model.to_latex())  # an aligned environment, for math mode with amsmath

formulas = model.to_sympy()  # {state: derivative}, at full precision
print(sympy.solve(list(formulas.values()), list(formulas)))  # the equilibria

# %%
import matplotlib.pyplot as plt
import numpy as np

axes = model.plot_forecast(np.linspace(1900, 1925, 200), level=0.8)
axes[0].figure.savefig("forecast.png")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
model.plot_inclusion(ax=left)
model.plot_phase(ax=right)

# %%
import arviz as az

print(az.summary(model.idata_, var_names=["sigma"]))
az.plot_trace(model.idata_, var_names=["sigma"])

idata = model.to_inference_data(log_likelihood=True, posterior_predictive=True, thin=2)
print(az.loo(idata))

# %%
from skbsindy import RegularizedHorseshoe

candidate = BayesianSINDy(prior=RegularizedHorseshoe(), random_state=0)
prior = candidate.sample_prior(data.X, data.t, feature_names=data.feature_names)
print(prior.prior["coef"].quantile([0.05, 0.95], dim=["chain", "draw"]))

y = prior.prior_predictive["y"].squeeze("chain")
hare = y[:, y.state == "hare"]
print("share that blew up:", float(hare.isnull().any("observation").mean()))

figure, ax = plt.subplots()
ax.plot(hare.time, hare[:50].T, color="grey", linewidth=0.5)
ax.plot(data.t, data.X[:, 0], "o")
ax.set_ylim(-100, 200)
