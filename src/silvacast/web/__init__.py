"""The local page: a form for each job, which calls what the command line calls."""
