"""Reading and checking what users give: errors, fields, spelt numbers and functions."""
