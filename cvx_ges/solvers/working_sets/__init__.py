"""Parts of a model that are left out until they matter."""
