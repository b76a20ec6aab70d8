"""Each tree's diameter in any year, and the stand's yield."""
