"""Reading tables as people save them. Books and quotes share this."""
