"""What a track fit does to a track's hits before it forms triplets, if there are strips or a beam constraint."""
