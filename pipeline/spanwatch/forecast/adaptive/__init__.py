"""The default model, in parts: `model` joins them."""
