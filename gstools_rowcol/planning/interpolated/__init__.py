"""An embedding for each term of any stationary model, and points beside it."""
