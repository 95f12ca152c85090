"""Pictures of a fit. Each function returns matplotlib axes, and draws on those it is given."""

from skbsindy.plots.coefficients import plot_coefficients, plot_inclusion
from skbsindy.plots.paths import plot_forecast, plot_phase, plot_residuals

__all__ = ["plot_coefficients", "plot_forecast", "plot_inclusion", "plot_phase", "plot_residuals"]
