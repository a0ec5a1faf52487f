"""A contract's values and events, taken back in time on one grid."""
