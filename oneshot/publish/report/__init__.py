"""The report on a one-shot test, which ``notebooks/your_data.ipynb`` lays out."""

from oneshot.publish.report.sections import Report

__all__ = ["Report"]
