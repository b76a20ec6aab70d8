"""One reader of tree lists for all jobs: plots, trees, visits, status, species and units."""
