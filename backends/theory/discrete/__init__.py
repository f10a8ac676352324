"""Early-outbreak theory for models that move in the steps of a `%clock`."""
