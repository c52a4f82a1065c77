"""What is right for the cells of a macro mesh whose nodes do not show what lies in them."""
