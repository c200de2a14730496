"""What may be in a robot's way: polygons, maps and laser scans, as short edges around it."""
