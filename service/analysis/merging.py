"""What an analysis measures of a second counting detector before it begins."""

from service.analysis.recipe import Recipe


def second_recipe(recipe: Recipe) -> Recipe:
    """The recipe for the channel to merge, on its own."""
    own = {
        "channel": recipe.merge_channel,
        "deadtime_s": recipe.merge_deadtime_s,
        "holdoff_s": recipe.merge_holdoff_s,
        "merge_channel": None,
    }
    return recipe.model_copy(update=own)
