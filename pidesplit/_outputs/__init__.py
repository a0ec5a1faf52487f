"""Writing files and figures."""
