"""The spot, variance and time axes, and values on them."""
