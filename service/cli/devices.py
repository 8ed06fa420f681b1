"""`tauflux devices`."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from processing.errors import InputError
from service.cli import options
from service.cli.terminal import say, say_table, to_json
from service.cli.units import show

if TYPE_CHECKING:
    from drivers.timeharp import Devices
    from drivers.timeharp.check import Finding


def devices(
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Record for ten seconds, and compare the records with the card's timer and "
            "meters. Exits 1 if they disagree.",
        ),
    ] = False,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="A card setting for --check, such as sync.level_v=0.5. May be given many times.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List the cards, or say what is missing."""
    from drivers.timeharp import list_devices
    from service.settings import load_settings

    library = load_settings().th260_library
    if assignments and not check:
        raise InputError("--set needs --check: the list shows the rates at the default levels")
    findings = _findings(assignments or [], library) if check else ()
    found = list_devices(library)
    usable = any(not card.busy for card in found.cards)
    if as_json:
        findings = list(findings if usable else ())
        checked = {"check": [asdict(each) for each in findings]} if check else {}
        print(to_json(asdict(found) | checked, indent=2))
        passed = usable and all(each.passed for each in findings)
    else:
        _say_devices(found)
        passed = check and usable and _say_findings(findings)
    if check and not passed:
        raise typer.Exit(1)


def _findings(assignments: list[str], library: str | None) -> "Iterable[Finding]":
    """A bad setting is refused at once. The card is used only as the findings are asked for."""
    from drivers.timeharp.check import check_card
    from service.cli.card_settings import card_settings

    return check_card(card_settings(assignments), library)


def _say_findings(findings: "Iterable[Finding]") -> bool:
    failed = 0
    for each in findings:
        say(f"{'ok' if each.passed else 'FAILED':8}{each.subject:16}{each.measured}")
        if not each.passed:
            say(f"{'':24}{each.advice}")
            failed += 1
    say(f"The check failed in {failed} of its parts." if failed else "The card passed the check.")
    return not failed


def _say_devices(found: "Devices") -> None:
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
