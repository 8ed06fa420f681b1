"""The command's options, held against the recipe."""

import pytest
import typer

from service.analysis.recipe import Recipe
from service.cli.app import app
from service.cli.errors import OPTIONS
from tests.service.cli_support import WALL, in_a_folder_of_its_own, refusal, succeed  # noqa: F401

FIT = typer.main.get_command(app).commands["fit"]


@pytest.mark.parametrize("field", sorted(Recipe.model_fields.keys() - {"model", "basis", "refit"}))
def test_every_field_of_the_recipe_has_the_option_that_its_errors_name(field):
    (option,) = (each for each in FIT.params if OPTIONS[field] in each.opts)
    assert option.name == field or option.name not in Recipe.model_fields


def test_a_refused_field_is_named_as_its_option():
    assert "--shot-phase: in a cycle of 2" in refusal(
        "fit a", WALL, "--shot-cycle 2 --shot-phase 2"
    )
    assert "--profile-time" in refusal("fit a", WALL, "--shots-per-profile 9 --profile-time 1s")
    assert "--channel" in refusal("fit a", WALL, "--channel 64")


def test_an_option_given_twice_warns_unless_it_collects():
    twice = succeed("simulate wall --shots 5 --shots=20 -o a.ptu")
    assert twice.err == "warning: --shots is given 2 times, and only the last counts\n"
    assert "20 shots" in twice.out
    assert "given" not in succeed("fit a.ptu", WALL, "--basis bins -o a.csv -o b.csv").err
