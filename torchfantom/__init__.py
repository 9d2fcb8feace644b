"""Pick the best subset of a large collection under real limits, with a proof of how good it is."""

import concurrent.futures.thread as _thread  # noqa: F401 (torch needs it, and it cannot load once the main thread ends)
import importlib as _importlib
import typing as _typing

__version__ = "0.3.0"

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
    "deduplicate",
    "density_greedy",
    "fantom",
    "greedy",
    "iterated_threshold_greedy",
    "maximize",
    "rerank",
    "stochastic_greedy",
    "threshold_greedy",
]

# Each name is imported on first use, so that the command can answer --help without torch.
_SUBMODULES = ("batch", "distributed", "sklearn", "vision")
_HOMES = {
    "Cardinality": "constraints.cardinality",
    "Distinct": "constraints.distinct",
    "FacilityLocation": "objectives.facility_location",
    "FeatureBased": "objectives.feature_based",
    "GraphCut": "objectives.graph_cut",
    "GroupLimits": "constraints.group_limits",
    "IndependenceSystem": "constraints.independence_system",
    "Knapsack": "constraints.knapsack",
    "LogDeterminant": "objectives.log_determinant",
    "Medoids": "objectives.medoids",
    "Modular": "objectives.modular",
    "Objective": "objectives.base",
    "Redundancy": "objectives.redundancy",
    "Revenue": "objectives.revenue",
    "SaturatedCoverage": "objectives.saturated_coverage",
    "Selection": "algorithms.selection",
    "SetCover": "objectives.set_cover",
    "SetFunction": "objectives.set_function",
    "State": "objectives.state",
    "check_submodular": "objectives.submodularity",
    "deduplicate": "algorithms.deduplication",
    "density_greedy": "algorithms.baselines",
    "fantom": "algorithms.fantom",
    "greedy": "algorithms.baselines",
    "iterated_threshold_greedy": "algorithms.fantom",
    "maximize": "algorithms.maximize",
    "rerank": "algorithms.reranking",
    "stochastic_greedy": "algorithms.baselines",
    "threshold_greedy": "algorithms.fantom",
}

if _typing.TYPE_CHECKING:
    from torchfantom import batch as batch
    from torchfantom import distributed as distributed
    from torchfantom import sklearn as sklearn
    from torchfantom import vision as vision
    from torchfantom.algorithms.baselines import density_greedy, greedy, stochastic_greedy
    from torchfantom.algorithms.deduplication import deduplicate
    from torchfantom.algorithms.fantom import fantom, iterated_threshold_greedy, threshold_greedy
    from torchfantom.algorithms.maximize import maximize
    from torchfantom.algorithms.reranking import rerank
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
else:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _importlib.import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
