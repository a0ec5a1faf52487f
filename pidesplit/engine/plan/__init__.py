"""What is decided once for a price, whatever the grid."""
