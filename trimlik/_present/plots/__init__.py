"""Figures from plain records. Importing any of these modules may import matplotlib."""
