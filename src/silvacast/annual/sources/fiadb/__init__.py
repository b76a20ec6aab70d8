"""FIADB as a source: `request` words the query, `query` reads, and `sample` joins the answers."""
