"""What the scenarios measure with. All traffic stays on loopback."""
