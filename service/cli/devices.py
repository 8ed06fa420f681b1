"""`tauflux devices`."""

from dataclasses import asdict

from service.cli import options
from service.cli.terminal import say, say_table, to_json
from service.cli.units import show


def devices(as_json: options.Json = False) -> None:
    """List the cards, or say what is missing."""
    from drivers.timeharp import list_devices
    from service.settings import load_settings

    found = list_devices(load_settings().th260_library)
    if as_json:
        print(to_json(asdict(found), indent=2))
        return
    if found.library_version:
        say(f"Library version {found.library_version}")
    for card in found.cards:
        if card.busy:
            say(f"Card {card.index}: busy. Another program holds it, perhaps `tauflux serve`.")
            continue
        say(f"Card {card.index}: {card.model}, serial {card.serial}")
        rates = enumerate(card.input_rates_hz)
        rows = [
            ("tick", show(card.resolution_s, "s")),
            ("features", ", ".join(card.features) or "none"),
            ("sync", show(card.sync_rate_hz, "Hz")),
            *((f"channel {channel}", show(rate_hz, "Hz")) for channel, rate_hz in rates),
            *(("warning", warning) for warning in card.warnings),
        ]
        say_table(rows, left=2)
    if not found.cards:
        say("No card was found.")
    say(*(f"  {problem}" for problem in found.problems))
