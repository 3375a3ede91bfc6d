"""Times to an event: parametric models, and Cox's."""
