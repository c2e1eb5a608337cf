"""From a T1-weighted image to tissue maps and standard space, and the motion since it was taken."""
