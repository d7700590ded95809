"""The colony on a model: its cycle, one foray, the region that it keeps to, and the forecasts."""
