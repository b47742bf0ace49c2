"""What the black-box tests share. Written from the RFCs, with none of the daemon's code."""
