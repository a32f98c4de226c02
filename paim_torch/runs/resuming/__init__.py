"""What decides whether a stored run can go on: its identity, its designs, and the folder's lock."""
