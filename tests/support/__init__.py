"""What the black-box tests share. It is written from the RFCs and uses none of the daemon's code."""
