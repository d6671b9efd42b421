"""From the extremes of closed periods to the forecast of the next. `stage.step` is the way in."""
