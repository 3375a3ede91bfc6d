"""R's `lm`, `glm` and `polr`."""

__all__: list[str] = []
