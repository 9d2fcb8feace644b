"""Pick the best subset of a large collection under real limits, with a proof of how good it is."""

import importlib as _importlib
from types import ModuleType as _ModuleType

from torchfantom.algorithms.baselines import density_greedy, greedy, stochastic_greedy
from torchfantom.algorithms.fantom import fantom, iterated_threshold_greedy, threshold_greedy
from torchfantom.algorithms.maximize import maximize
from torchfantom.algorithms.selection import Selection
from torchfantom.constraints.cardinality import Cardinality
from torchfantom.constraints.distinct import Distinct
from torchfantom.constraints.group_limits import GroupLimits
from torchfantom.constraints.independence_system import IndependenceSystem
from torchfantom.constraints.knapsack import Knapsack
from torchfantom.objectives.base import Objective
from torchfantom.objectives.facility_location import FacilityLocation
from torchfantom.objectives.feature_based import FeatureBased
from torchfantom.objectives.graph_cut import GraphCut
from torchfantom.objectives.log_determinant import LogDeterminant
from torchfantom.objectives.medoids import Medoids
from torchfantom.objectives.modular import Modular
from torchfantom.objectives.redundancy import Redundancy
from torchfantom.objectives.revenue import Revenue
from torchfantom.objectives.saturated_coverage import SaturatedCoverage
from torchfantom.objectives.set_cover import SetCover
from torchfantom.objectives.set_function import SetFunction
from torchfantom.objectives.state import State
from torchfantom.objectives.submodularity import check_submodular

__version__ = "0.1.0"

__all__ = [
    "Cardinality",
    "Distinct",
    "FacilityLocation",
    "FeatureBased",
    "GraphCut",
    "GroupLimits",
    "IndependenceSystem",
    "Knapsack",
    "LogDeterminant",
    "Medoids",
    "Modular",
    "Objective",
    "Redundancy",
    "Revenue",
    "SaturatedCoverage",
    "Selection",
    "SetCover",
    "SetFunction",
    "State",
    "check_submodular",
    "density_greedy",
    "fantom",
    "greedy",
    "iterated_threshold_greedy",
    "maximize",
    "stochastic_greedy",
    "threshold_greedy",
]


def __getattr__(name: str) -> _ModuleType:
    """The public submodules are imported on first use, since they bring in further packages."""
    if name in ("batch", "distributed", "sklearn", "vision"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
