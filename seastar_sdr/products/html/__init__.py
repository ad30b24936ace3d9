"""The report page and the index of passes."""
