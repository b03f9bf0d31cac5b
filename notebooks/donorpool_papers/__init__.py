"""The code behind the notebooks on the five papers: a folder each, and what they share.

In a paper's folder, `simulation` draws its panels and fills its tables, `application` holds its
analysis of a real panel, `figures` draws them, and `claims` tests its conclusions on our results.
"""
