"""One depth frame against the model: its alignment, its residuals and their scores."""
