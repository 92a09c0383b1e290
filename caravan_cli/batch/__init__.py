"""Many inputs: planning where results go, and running jobs on local processes or on Dask."""
