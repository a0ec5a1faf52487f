"""The forward equation: state prices, carried by the transposes of the backward steps."""
