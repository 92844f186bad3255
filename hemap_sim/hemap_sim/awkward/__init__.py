"""The `awkward` object set: random shapes, in any pose, with any surface finish."""
