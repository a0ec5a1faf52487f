"""From solved grids to quotes that can be trusted."""
