"""Write results to disk: the tables, the summary and the result folder.

This comes after the pipeline. Files are replaced in such a way that a crash loses nothing.
"""
