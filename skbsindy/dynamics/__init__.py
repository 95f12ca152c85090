"""The equations as compiled vector fields, and the times and scales on which they are followed."""

from skbsindy.dynamics.dynamics import Dynamics
from skbsindy.dynamics.fields import Field
from skbsindy.dynamics.links import IDENTITY, LOG, Link
from skbsindy.dynamics.schedule import Schedule

__all__ = ["IDENTITY", "LOG", "Dynamics", "Field", "Link", "Schedule"]
