"""fleetwatch"""
