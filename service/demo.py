"""The simulated scene that `tauflux serve --demo` starts."""

from processing.simulation import make_scene
from service.acquisition.request import RunRequest
from service.analysis.recipe import Recipe
from service.core import Service

_DURATION_S = 1800.0  # A forgotten demo must not fill the disk.


def scene_recipes(name: str) -> list[Recipe]:
    """A recipe that suits each of a built-in scene's detectors."""
    scene = make_scene(name)
    return [
        Recipe(
            channel=channel,
            deadtime_s=deadtime_s,
            window_s=scene.window_s,
            bin_s=scene.bin_s,
            shots_per_profile=scene.shots_per_profile,
        )
        for channel, deadtime_s in enumerate(scene.deadtime_s)
    ]


def start_demo(service: Service) -> None:
    """A drifting cloud, in 3 m bins so that any laptop keeps up."""
    recipe = scene_recipes("cloud")[0].model_copy(update={"bin_s": 20e-9})
    request = {
        "source": {"kind": "simulation", "scene": "cloud"},
        "duration_s": _DURATION_S,
        "analyses": [recipe],
        "metadata": {"name": "Demo: a simulated cloud"},
    }
    service.campaigns.start(RunRequest.model_validate(request))
