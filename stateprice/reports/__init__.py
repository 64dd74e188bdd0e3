"""Figures, HTML reports and saved results."""
