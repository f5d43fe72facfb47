"""What every folder uses and no physics needs: errors, array types, names, progress and the parallel map."""
