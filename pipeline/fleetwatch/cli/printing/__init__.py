"""What the commands print for people to read. The commands themselves are in the folder above."""
