"""Policies as text that people read and edit: CSV and JSON files, and the locks marked in them."""
