"""The pure functions from which a model can be written. They work under `jit`, `grad` and `vmap`.

The names in `__all__` are public; the modules behind them are private, and know nothing of files,
priors or settings.
"""

from jaxassess.population.blocks import Year, initial_state, run, solve_f, step
from jaxassess.population.dynamics import State
from jaxassess.population.history import LifeHistory
from jaxassess.population.recruitment import StockRecruit
from jaxassess.population.steady import at_msy, from_biology, from_msy, largest_fmsy, life_history

__all__ = [
    "LifeHistory",
    "State",
    "StockRecruit",
    "Year",
    "at_msy",
    "from_biology",
    "from_msy",
    "initial_state",
    "largest_fmsy",
    "life_history",
    "run",
    "solve_f",
    "step",
]
