"""The stage that gives the cells their types, checks them, and keeps the sound rows of the window."""
