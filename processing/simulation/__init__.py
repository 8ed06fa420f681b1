"""A photon simulator with known truth. It shares no logic with the histograms that it checks."""

from processing.simulation.faults import Faults
from processing.simulation.scene import Light, Scene
from processing.simulation.scenes import SCENES, make_scene
from processing.simulation.stream import Simulator, simulate_histogram, simulate_records

__all__ = [
    "SCENES",
    "Faults",
    "Light",
    "Scene",
    "Simulator",
    "make_scene",
    "simulate_histogram",
    "simulate_records",
]
