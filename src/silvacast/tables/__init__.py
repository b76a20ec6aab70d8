"""Files as people save them, to typed columns; frames, to CSV, JSON and workbooks."""
