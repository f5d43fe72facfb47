"""What changes a built block between events: its registers, and the loading of its tables."""
