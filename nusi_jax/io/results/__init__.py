"""Folders of results, and the records in them."""
