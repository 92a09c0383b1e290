"""A request carried out: one job, a batch on local processes, or a cluster."""
