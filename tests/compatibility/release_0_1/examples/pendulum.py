"""A pendulum of which only the angle is measured: angle'' = -9.81 sin(angle) - 0.3 angle'.

The velocity is a state with no measurements, and `known` ties it to the angle.
"""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from skbsindy import BayesianSINDy, SymbolicLibrary


def pendulum(_, state):
    angle, velocity = state
    return [velocity, -9.81 * np.sin(angle) - 0.3 * velocity]


def main(**settings):
    t = np.linspace(0, 10, 101)
    angle, velocity = solve_ivp(pendulum, (0, 10), [2.5, 0], t_eval=t, rtol=1e-9, atol=1e-9).y
    measured = angle + np.random.default_rng(0).normal(scale=0.05, size=len(t))
    table = pd.DataFrame({"angle": measured, "velocity": np.nan}, index=t)

    library = SymbolicLibrary(
        ["1", "angle", "velocity", "sin(angle)", "cos(angle)", "velocity*abs(velocity)"]
    )
    model = BayesianSINDy(library, known={"angle": "velocity"}, random_state=0, **settings)
    model.fit(table).print()

    axes = model.plot_forecast(np.linspace(0, 14, 400), noise=False)
    axes[1].plot(t, velocity, "k:")
    axes[1].set_title("dotted: the true velocity, which the fit never saw", fontsize="medium")
    axes[0].figure.savefig("pendulum.png", dpi=150)
    return model


if __name__ == "__main__":
    main()
