# %%
from skbsindy import BayesianSINDy
from skbsindy.datasets import load_lynx_hare

data = load_lynx_hare()  # 21 yearly counts of pelts
model = BayesianSINDy(random_state=0).fit(data.X, data.t, feature_names=data.feature_names)
model.print()
lower, upper = model.predict_interval(t=[1921, 1922], level=0.9)

# %%
import numpy as np
import pandas as pd

pd.DataFrame(data.X, pd.Index(data.t, name="year"), data.feature_names).to_csv("counts.csv")

table = pd.read_csv("counts.csv", index_col="year")
model = BayesianSINDy().fit(table)
model.print()
model.plot_forecast(np.linspace(1900, 1923, 200))[0].figure.savefig("forecast.png")
