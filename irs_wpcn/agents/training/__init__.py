"""Training: the recipe, its stages and the run folder."""
